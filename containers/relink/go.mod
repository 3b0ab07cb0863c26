module dockpry/relink

go 1.22
