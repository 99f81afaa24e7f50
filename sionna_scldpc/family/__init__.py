"""The shipped codes, their interleaver, and the decoder that suits a code."""
