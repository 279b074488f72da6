# shellcheck shell=bash
# Runs a platform's tests, and accounts for those that do not run. .ci/platforms sources this.
# In $logs/PLATFORM/, `built` lists the tests as SUITE/TEST, and SUITE.log has a suite's output.

# Prints the lines of .ci/cross/left-out for a platform, each with a tab and its reason.
left_out() {
    awk -v platform="$1" '
        /^\[/ {
            end = index($0, "]")
            applies = index(" " substr($0, 2, end - 2) " ", " " platform " ")
            reason = substr($0, end + 2)
            next
        }
        applies && /^[^#]/ { print $0 "\t" reason }
    ' .ci/cross/left-out
}

# Filters names of the form SUITE/TEST. usage: grep_left_out PLATFORM [OPTION...]
grep_left_out() {
    grep -P "${@:2}" "^($(left_out "$1" | cut -f1 | paste -sd'|' | sed 's/^$/$/'))" || true
}

# Prints each test that these logs show as ignored and not run afterwards, with a tab and the reason.
ignored_in() {
    awk '
        FNR == 1 { suite = FILENAME; gsub(/.*\/|\.log$/, "", suite) }
        $1 != "test" { next }
        $4 == "ignored," { reason[suite "/" $2] = substr($0, index($0, "ignored, ") + 9) }
        $4 == "ok" || $4 == "FAILED" { delete reason[suite "/" $2] }
        END { for (name in reason) print name "\t" reason[name] }
    ' "$@" | sort
}

# usage: selection SUITE
selection() {
    if [[ $1 == unit ]]; then printf '%s\n' --lib --bins; else echo "--test=$1"; fi
}

# Builds and runs every suite that is not left out whole.
run_tests() {
    local suite suites=() selected status=0
    for suite in unit $(cargo metadata --no-deps --format-version=1 |
        grep -oP '"kind":\["test"\],"crate_types":\["bin"\],"name":"\K\w+'); do
        left_out "$platform" | cut -f1 | grep -xF "$suite/" > /dev/null || suites+=("$suite")
    done
    mapfile -t selected < <(for suite in "${suites[@]}"; do selection "$suite"; done)
    cargo test --no-run "${target_flags[@]}" "${crates[@]}" "${selected[@]}" || return
    for suite in "${suites[@]}"; do
        run_suite "$suite" || status=1
    done
    return $status
}

# It goes on to those tests that are ignored only because they need the corpus.
run_suite() {
    local log=$logs/$platform/$1.log selected names skips corpus status=0
    mapfile -t selected < <(selection "$1")
    local test=(cargo test --no-fail-fast "${target_flags[@]}" "${crates[@]}" "${selected[@]}" -- --exact)
    names=$("${test[@]}" --list 2> "$log" | sed -n "s|\(.*\): test$|$1/\1|p") || { cat "$log" && return 1; }
    echo "$names" >> "$logs/$platform/built"
    mapfile -t skips < <(grep_left_out "$platform" <<< "$names" | sed "s|^$1/|--skip=|")
    "${test[@]}" "${skips[@]}" 2>&1 | tee "$log" || status=1
    mapfile -t corpus < <(tests_of_the_corpus "$log")
    if ((${#corpus[@]})) && with_corpus "${corpus[*]}"; then
        "${test[@]}" "${skips[@]}" --ignored "${corpus[@]}" 2>&1 | tee -a "$log" || status=1
    fi
    return $status
}

# usage: not_run PLATFORM
not_run() {
    [[ -e $logs/$1/built ]] || return 0
    { left_out "$1" && ignored_in "$logs/$1"/*.log; } | sed "s/^/$1: /; s/\t/: /"
}

# usage: counts PLATFORM
counts() {
    if [[ -e $logs/$1/built ]]; then
        awk '/^test result:/ { passed += $4; failed += $6 }
            END { printf "%d tests passed, %d failed", passed, failed }' "$logs/$1"/*.log
    else
        echo "no tests run"
    fi
}

# A `cfg` could take a test away from Windows unseen. So whatever i686 has and Windows lacks must be
# listed as left out. usage: check_hidden_tests PLATFORM...
check_hidden_tests() {
    local linux=$logs/i686/built windows=$logs/windows/built hidden
    if [[ " $* " != *" windows "* || " $* " != *" i686 "* || ! -e $linux || ! -e $windows ]]; then
        echo "Only a run of both windows and i686 finds tests that a cfg hides from Windows."
        return
    fi
    hidden=$(comm -23 <(sort -u "$linux") <(sort -u "$windows") | grep_left_out windows -v)
    if [[ -n $hidden ]]; then
        printf 'FAILED: these are not built for Windows, and .ci/cross/left-out does not say why:\n%s\n' \
            "$hidden"
        return 1
    fi
}
