module weirexample

go 1.19
