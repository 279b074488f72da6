//! The commands of the change feed.

pub(crate) mod apply;
pub(crate) mod changes;
mod input;
pub(crate) mod keep;
mod line;
mod pipe;
pub(crate) mod position;

use stepwell::{Change, Position};

/// Why `change` must not be taken on the way to `until`, if it is not on that way.
fn check_leads_to(change: &Change, until: &Position) -> Result<(), String> {
    let (previous, position) = (change.previous(), change.position());
    if position <= *until {
        return Ok(());
    }
    Err(if *until < position {
        format!(
            "--until {until} lies inside the change from {previous} to {position}, which is \
             atomic; give one of those two"
        )
    } else {
        format!("--until {until} is not in the history of the change to {position}")
    })
}

/// Fails unless `until` may yet be reached from `start`, which `name` introduces.
fn check_is_ahead(until: &Position, start: &Position, name: &str) -> Result<(), String> {
    if start <= until {
        return Ok(());
    }
    let relation = if until < start { "comes before" } else { "is not in the history of" };
    Err(format!("--until {until} {relation} {name} {start}"))
}
