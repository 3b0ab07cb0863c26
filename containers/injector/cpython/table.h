// Offsets into the table that layout in inject.go writes.
#define IS_INITIALIZED 0
#define GIL_ENSURE 8
#define RUN_STRING 16
#define GIL_RELEASE 24
#define ERRNO_LOCATION 32
#define PTHREAD_CREATE 40
#define PTHREAD_SELF 48
#define PTHREAD_DETACH 56
#define USLEEP 64
#define MUNMAP 72
#define THREAD_STUB 80
#define SCRIPT 88
#define SIZE 96

// A process that was just started gets 10 s to initialise its interpreter.
#define INIT_TRIES 500
#define INIT_PAUSE 20000
