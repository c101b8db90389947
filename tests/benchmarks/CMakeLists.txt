# Each file is a program of its own. They are built with the tests, and run by hand.
find_package(benchmark REQUIRED)
