# shellcheck shell=bash
eval "$(silcbnc completions bash)"
