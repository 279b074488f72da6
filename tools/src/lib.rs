//! What the command-line tools share: arguments, output formats and exit codes.
