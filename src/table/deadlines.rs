//! When the pairs of a table expire, roughly.

use crate::format::expiry_frame::Time;

const PARTS: usize = 20;

/// The times by which a twentieth of the bytes has expired, two twentieths, and so on. It is shorter
/// if some never do.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Deadlines(Vec<Time>);

impl Deadlines {
    /// Each deadline comes with the share of all bytes that it stands for.
    pub(crate) fn of_shares(mut shares: Vec<(Time, f64)>) -> Self {
        shares.sort_unstable_by_key(|&(deadline, _)| deadline);
        let (mut times, mut sum) = (Vec::new(), 0.0);
        for (deadline, share) in shares {
            sum += share;
            // Rounding must not keep the whole from counting as all the parts.
            times.resize(((sum * PARTS as f64 + 0.01) as usize).min(PARTS), deadline);
        }
        Self(times)
    }

    /// How many of `size` bytes have expired at `now`.
    pub(crate) fn expired(&self, size: u64, now: Time) -> u64 {
        (size * self.0.partition_point(|&time| time <= now) as u64).div_ceil(PARTS as u64)
    }

    /// When that next grows.
    pub(crate) fn next_after(&self, now: Time) -> Option<Time> {
        self.0.iter().copied().find(|&time| time > now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_expired_share_grows_with_the_time_and_leaves_out_what_never_expires() {
        let deadlines = Deadlines::of_shares(vec![(Time(30), 0.5), (Time(10), 0.25)]);
        assert_eq!([9, 10, 30].map(|now| deadlines.expired(100, Time(now))), [0, 25, 75]);
        assert_eq!([10, 30].map(|now| deadlines.next_after(Time(now))), [Some(Time(30)), None]);
    }
}
