"""The `ops` engine: encoding and decoding in `keras.ops`, for XLA and GPUs. Frames run along the last axis."""
