"""The Triton kernels. Importing this package, or its `admission`, does not load Triton."""
