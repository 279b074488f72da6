//! The caller's functions, with the state that they take and its destructor.
//!
//! The handle and each open database own the state, and the last of them runs the destructor.
//! Options only refer to it, and so do the iterators and snapshots that outlive a database, since
//! those call nothing. So the destructor runs when LevelDB would run it, unless a database still
//! needs the state.

use std::ffi::c_void;
use std::sync::{Arc, Weak};

use crate::status::{Failure, Result};

/// The first argument of every callback.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct State(*mut c_void);

impl State {
    /// For callbacks of our own.
    pub(crate) const NONE: Self = Self(std::ptr::null_mut());
}

// SAFETY: by the contract, callbacks may be called from any thread, and from several at once.
unsafe impl Send for State {}
// SAFETY: as above.
unsafe impl Sync for State {}

pub(crate) type Destructor = Option<unsafe extern "C" fn(State)>;

pub(crate) struct Callbacks<F> {
    pub(crate) state: State,
    pub(crate) functions: F,
    destructor: Destructor,
}

impl<F> Callbacks<F> {
    pub(crate) fn new(state: State, destructor: Destructor, functions: F) -> Arc<Self> {
        Arc::new(Self { state, functions, destructor })
    }
}

impl<F> Drop for Callbacks<F> {
    fn drop(&mut self) {
        if let Some(destructor) = self.destructor {
            // SAFETY: this was the last owner of the state.
            unsafe { destructor(self.state) }
        }
    }
}

/// Strong references to the state of the callbacks that the engine was given. Drop them only once the
/// engine has stopped calling back.
#[derive(Default)]
pub(crate) struct Leases(Vec<Arc<dyn Send + Sync>>);

impl Leases {
    /// Drops `guard` when the engine's use has ended.
    pub(crate) fn hold(&mut self, guard: impl Send + Sync + 'static) {
        self.0.push(Arc::new(guard));
    }

    /// `what` names the callbacks in the failure, if they are gone.
    pub(crate) fn take<F: Send + Sync + 'static>(
        &mut self,
        callbacks: &Weak<Callbacks<F>>,
        what: &str,
    ) -> Result<Arc<Callbacks<F>>> {
        let gone = || Failure::invalid(format_args!("the options' {what} has been destroyed"));
        let callbacks = callbacks.upgrade().ok_or_else(gone)?;
        self.0.push(callbacks.clone());
        Ok(callbacks)
    }
}
