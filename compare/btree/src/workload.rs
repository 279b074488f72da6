//! The list of workloads.

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Workload {
    Get,
    Scan,
    Range,
    GetSmallCache,
    Put,
    PutSync,
    Batch,
    BatchSync,
    Sequential,
    Load,
}

impl Workload {
    pub const ALL: [Self; 10] = [
        Self::Get,
        Self::Scan,
        Self::Range,
        Self::GetSmallCache,
        Self::Put,
        Self::PutSync,
        Self::Batch,
        Self::BatchSync,
        Self::Sequential,
        Self::Load,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Get => "get",
            Self::Scan => "scan",
            Self::Range => "range",
            Self::GetSmallCache => "get-small",
            Self::Put => "put",
            Self::PutSync => "put-sync",
            Self::Batch => "batch",
            Self::BatchSync => "batch-sync",
            Self::Sequential => "sequential",
            Self::Load => "load",
        }
    }

    pub fn about(self) -> &'static str {
        match self {
            Self::Get => "random lookups",
            Self::Scan => "full scan, per pair",
            Self::Range => "seek and scan 50, per scan",
            Self::GetSmallCache => "random lookups, cache of a tenth",
            Self::Put => "random inserts, 1 a commit",
            Self::PutSync => "random inserts, 1 a commit, synced",
            Self::Batch => "random inserts, 1000 a commit",
            Self::BatchSync => "random inserts, 1000 a commit, synced",
            Self::Sequential => "sorted inserts, 1000 a commit",
            Self::Load => "sorted bulk load, synced",
        }
    }
}
