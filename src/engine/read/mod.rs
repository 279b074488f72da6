//! The read path. A read takes no lock that is held across I/O.

mod charge;
mod estimate;
mod multi_get;
mod scan;
mod search;
mod view;

pub use estimate::Estimate;
pub(crate) use scan::Scan;
pub(crate) use view::View;
