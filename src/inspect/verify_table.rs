//! Checking one table.

use super::FileInfo;
use super::history::is_bytewise;
use super::table::describe;
use super::verify::{Check, Listed};
use crate::comparator::{BYTEWISE_NAME, KeyOrder};
use crate::error::{Error, Result};
use crate::table::properties::Properties;
use crate::table::verify::{Fault, KeyFormat, Verifier};

impl Check<'_> {
    pub(super) fn table(&mut self, file: &FileInfo, listed: Option<Listed<'_>>) -> Result<()> {
        self.verified.tables += 1;
        let Some(blocks) = self.attempt(self.inspector.block_file(file))? else { return Ok(()) };
        let Some(verifier) = self.attempt(Verifier::open(&blocks))? else { return Ok(()) };
        for policy in verifier.unknown_filters() {
            let policy = policy.escape_ascii();
            let message = format!("the filter {policy} is unknown; only its checksum was checked");
            self.inspector.note(&file.path, message);
        }
        let (format, is_bytewise) = self.order_of(file, listed, verifier.properties())?;
        let order = is_bytewise.then_some(&KeyOrder::Bytewise);
        let report = verifier.run(format, order, listed.map(|listed| listed.meta))?;
        self.verified.blocks += report.blocks.len() as u64;
        self.verified.records += report.summary.entries;
        for fault in &report.faults {
            match fault {
                Fault::Gap(gap) => self.fault(&describe(gap, format)),
                fault => self.fault(fault.error()),
            }
        }
        if let Some(Listed { catalog, .. }) = listed
            && report.summary.newest > catalog.last_sequence
        {
            let (newest, known) = (report.summary.newest.0, catalog.last_sequence.0);
            let message =
                format!("it has sequence number {newest}, and the MANIFEST ends at {known}");
            self.fault(&Error::corruption(message).in_file(&file.path));
        }
        Ok(())
    }

    /// How the keys end, and whether they must be in byte order.
    fn order_of(
        &mut self,
        file: &FileInfo,
        listed: Option<Listed<'_>>,
        properties: Option<&Properties>,
    ) -> Result<(KeyFormat, bool)> {
        let named = match listed {
            Some(Listed { catalog, .. }) if is_bytewise(catalog) => Some(BYTEWISE_NAME.as_bytes()),
            Some(Listed { catalog, .. }) => catalog.comparator.as_deref(),
            None => properties.map(|properties| &properties.comparator[..]),
        };
        if let Some(name) = named {
            let is_bytewise = name == BYTEWISE_NAME.as_bytes();
            if !is_bytewise {
                self.leave_order(file, name);
            }
            return Ok((KeyFormat::Internal, is_bytewise));
        }
        let shape = self.inspector.shape(file)?;
        if !shape.is_in_byte_order {
            self.verified.is_order_checked = false;
            let message = "nothing names its comparator, and its keys are not in byte order, \
                           so key order was not checked";
            self.inspector.note(&file.path, message);
        }
        Ok((shape.keys, shape.is_in_byte_order))
    }
}
