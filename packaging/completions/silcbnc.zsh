#compdef silcbnc
eval "$(silcbnc completions zsh)"
_silcbnc "$@"
