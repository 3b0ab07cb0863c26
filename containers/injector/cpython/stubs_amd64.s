// These two functions never run here. Their bytes are copied into the target, where they follow
// the C calling convention and find everything through the table.

#include "textflag.h"
#include "table.h"

#define CALL_SLOT(slot) MOVQ slot(BX), AX; CALL AX

// Runs on the borrowed thread, with the table in DI. Ends in getpid, with the result in DI.
TEXT ·spawnStub(SB), NOSPLIT|NOFRAME, $0-0
	MOVQ DI, BX
	CALL_SLOT(ERRNO_LOCATION)
	MOVQ AX, R12
	MOVL (R12), R13
	MOVQ SP, DI
	XORL SI, SI
	MOVQ THREAD_STUB(BX), DX
	MOVQ BX, CX
	CALL_SLOT(PTHREAD_CREATE)
	MOVL R13, (R12)
	MOVL AX, DI

done:
	MOVL $39, AX
	SYSCALL
	JMP  done

// The new thread's start routine. It leaves through munmap, which returns to libc in its place.
TEXT ·threadStub(SB), NOSPLIT|NOFRAME, $0-0
	PUSHQ BX
	PUSHQ R12
	PUSHQ R13
	MOVQ  DI, BX
	CALL_SLOT(PTHREAD_SELF)
	MOVQ  AX, DI
	CALL_SLOT(PTHREAD_DETACH)
	MOVL  $INIT_TRIES, R12

wait:
	CALL_SLOT(IS_INITIALIZED)
	TESTL AX, AX
	JNE   run
	MOVL  $INIT_PAUSE, DI
	CALL_SLOT(USLEEP)
	DECL  R12
	JNE   wait
	JMP   leave

run:
	CALL_SLOT(GIL_ENSURE)
	MOVL AX, R12
	MOVQ SCRIPT(BX), DI
	XORL SI, SI
	CALL_SLOT(RUN_STRING)
	MOVL R12, DI
	CALL_SLOT(GIL_RELEASE)

leave:
	MOVQ BX, DI
	MOVQ SIZE(BX), SI
	MOVQ MUNMAP(BX), AX
	POPQ R13
	POPQ R12
	POPQ BX
	JMP  AX

TEXT ·stubAddresses(SB), NOSPLIT, $0-16
	LEAQ ·spawnStub(SB), AX
	MOVQ AX, spawn+0(FP)
	LEAQ ·threadStub(SB), AX
	MOVQ AX, thread+8(FP)
	RET
