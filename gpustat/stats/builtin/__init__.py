"""The tests that come with gpustat, in a module for each thing that they measure."""
