"""With a GPU these tests run on it. Without one they run under Triton's interpreter, which Triton chooses on import."""

import os
from importlib.util import find_spec

if not (find_spec("torch") and find_spec("triton")):
    collect_ignore_glob = ["*.py"]
else:
    import torch

    if not torch.cuda.is_available():
        os.environ["TRITON_INTERPRET"] = "1"
        from triton.runtime.interpreter import InterpretedFunction

        def call(function, *arguments, slowly=InterpretedFunction.__call__, **keywords):
            """Each inner call would set the language up anew, which takes most of the time. The launch has done it."""
            if function.fn.__module__.startswith("sionna_scldpc"):
                return function.rewrite()(*arguments, **keywords)
            return slowly(function, *arguments, **keywords)

        InterpretedFunction.__call__ = call
