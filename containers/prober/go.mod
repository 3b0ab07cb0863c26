module dockpry/prober

go 1.25.0

require (
	github.com/cilium/ebpf v0.22.0
	github.com/go-delve/delve v1.27.2
	github.com/google/go-dap v0.12.0
	golang.org/x/arch v0.28.0
	golang.org/x/sys v0.46.0
)
