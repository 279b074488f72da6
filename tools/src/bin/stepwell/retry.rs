//! Reading again when a writer has overtaken a B+ tree's read-only handle.

use stepwell_tools::exit::{Failure, Outcome};

/// A short read is seldom overtaken twice. One that outlasts the writer's checkpoints always is, and
/// each attempt then costs the time between two of them.
const ATTEMPTS: usize = 5;

/// Calls `attempt`, which opens the database anew, until it does not fail as
/// [overtaken](Failure::is_overtaken).
pub(crate) fn while_overtaken<T>(mut attempt: impl FnMut() -> Outcome<T>) -> Outcome<T> {
    for _ in 1..ATTEMPTS {
        match attempt() {
            Err(failure) if failure.is_overtaken => {}
            done => return done,
        }
    }
    attempt().map_err(give_up)
}

/// For a failure after something was printed, which another attempt would repeat.
pub(crate) fn after_output(failure: Failure) -> Failure {
    if !failure.is_overtaken {
        return failure;
    }
    Failure::new(failure.status, format!("{}\nThe output is incomplete.", failure.message))
}

/// So that an enclosing loop does not multiply the attempts.
fn give_up(failure: Failure) -> Failure {
    Failure { is_overtaken: false, ..failure }
}

#[cfg(test)]
mod tests {
    use stepwell_tools::exit::Status;

    use super::*;

    fn overtaken() -> Failure {
        Failure { is_overtaken: true, ..Failure::new(Status::System, "overtaken") }
    }

    /// How many attempts are made if the first `failures` fail, and whether one succeeds.
    fn attempts(failures: usize, failure: fn() -> Failure) -> (usize, bool) {
        let mut made = 0;
        let done = while_overtaken(|| {
            made += 1;
            if made > failures { Ok(()) } else { Err(failure()) }
        });
        (made, done.is_ok())
    }

    #[test]
    fn only_an_overtaken_read_that_has_printed_nothing_is_tried_again_and_not_for_ever() {
        assert_eq!(attempts(2, overtaken), (3, true));
        assert_eq!(attempts(usize::MAX, overtaken), (ATTEMPTS, false));
        assert_eq!(attempts(2, || after_output(overtaken())), (1, false));
        assert_eq!(attempts(2, || Failure::usage("wrong")), (1, false));
    }
}
