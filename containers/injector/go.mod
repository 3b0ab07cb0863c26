module dockpry/injector

go 1.22
