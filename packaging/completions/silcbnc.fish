silcbnc completions fish | source
