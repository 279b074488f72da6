# shellcheck shell=bash
# Whether the checks that need the corpus run. CONTRIBUTING.md says which those are.

# Succeeds unless they are to be left out, in which case it says so. usage: with_corpus WHAT
with_corpus() {
    [[ -n ${STEPWELL_WITHOUT_CORPUS:-} ]] || return 0
    echo "left out for lack of the corpus: $1" >&2
    return 1
}

# Prints the tests that a log of `cargo test` shows as ignored because they need the corpus.
tests_of_the_corpus() {
    sed -n 's/^test \(\S*\) \.\.\. ignored, needs the corpus.*/\1/p' "$1"
}
