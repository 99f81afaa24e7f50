"""The fused kernel for a GPU, in Triton. Nothing imports it but the layers' `engine="gpu"`."""
