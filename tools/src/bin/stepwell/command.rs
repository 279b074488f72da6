//! The list of commands, with their help.

use clap::{Parser, Subcommand};
use stepwell_tools::exit;

use crate::{
    backup, check, compact, copy, delete, diff, feed, load, pairs, repair, sql, stats, undelete,
};

const EXAMPLES: &str = "Examples:
  stepwell put orders.db user:1 Ada
  stepwell get orders.db user:1
  stepwell scan orders.db --prefix user: --format csv
  stepwell load orders.db prices.csv
  stepwell sql shop.db 'select count(*) from orders'
  stepwell backup orders.db backups --keep 7";

fn help(examples: &str) -> String {
    format!("{examples}\n\n{}", exit::HELP)
}

/// Read, change, back up and repair a LevelDB database.
///
/// Its keys must be in the order of their bytes, or in that of Chromium's IndexedDB. To look at a
/// database's files, or at one with any other comparator, use ldbdump.
///
/// get, put, delete, delete-range, scan, load, copy, diff, sql and stats also work on a B+ tree,
/// which --engine btree creates and check verifies.
#[derive(Parser)]
#[command(name = "stepwell", version, after_help = help(EXAMPLES))]
pub(crate) struct Args {
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Print the value of a key
    #[command(after_help = help(r"Examples:
  stepwell get orders.db user:1
  stepwell get orders.db 'photo\x00ada' --format raw > ada.jpg"))]
    Get(pairs::Get),
    /// Set a key's value, and create the database if there is none
    #[command(after_help = help(r"Examples:
  stepwell put orders.db user:1 Ada
  stepwell put orders.db photo:ada --file ada.jpg
  stepwell put orders.db path 'C:\new' --literal
  stepwell put orders.db --hex 00ff 0102"))]
    Put(pairs::Put),
    /// Remove a key, or a list of keys
    #[command(after_help = help("Examples:
  stepwell delete orders.db user:1
  ldbdump orders.db --grep spam --keys-only | stepwell delete orders.db --keys-from -"))]
    Delete(delete::Keys),
    /// Remove a range of keys at once
    #[command(after_help = help("Examples:
  stepwell delete-range orders.db --from order:2023 --to order:2025
  stepwell delete-range orders.db --prefix session: --dry-run"))]
    DeleteRange(delete::Range),
    /// Restore deleted keys whose last values are still on disk
    #[command(after_help = help("Examples:
  stepwell undelete orders.db --prefix user: --dry-run
  stepwell undelete 'Local Storage/leveldb' --decode --key draft"))]
    Undelete(undelete::Args),
    /// Copy a database as it was at an earlier sequence number
    ///
    /// The old values must still be on disk. Compaction removes them, and the command says if it
    /// finds signs of that.
    #[command(after_help = help("Example:
  stepwell rollback orders.db --to 4711 --output before-the-import.db"))]
    Rollback(copy::Rollback),
    /// Copy all pairs, or some of them, to a new database
    ///
    /// The copy has the codec and the comparator of the original. A copy that is interrupted does
    /// not open as a database: remove it, and copy again.
    #[command(after_help = help("Examples:
  stepwell copy world/db smaller/db
  stepwell copy orders.db users.db --prefix user:
  stepwell copy orders.db orders.tree --engine btree"))]
    Copy(copy::Copy),
    /// Print the keys that differ between two databases, and exit with 1 if there are any
    #[command(after_help = help("Example:
  stepwell diff yesterday.db orders.db --format jsonl"))]
    Diff(diff::Args),
    /// Print key-value pairs in key order
    #[command(after_help = help("Examples:
  stepwell scan orders.db --prefix user: --format jsonl
  stepwell scan orders.db --reverse --limit 1"))]
    Scan(pairs::Scan),
    /// Import key-value pairs from a file, and create the database if there is none
    #[command(after_help = help("Examples:
  stepwell load orders.db prices.csv
  stepwell load orders.db export.csv --header --encoding windows-1252
  stepwell load settings.db settings.json
  stepwell load world/db world.hex --sorted --compression deflate"))]
    Load(load::Load),
    /// Run SQL from an argument, a script or a shell, or import a CSV file into a table
    #[command(after_help = help(r#"Examples:
  stepwell sql shop.db
  stepwell sql shop.db --import orders.csv --table orders
  stepwell sql shop.db 'select customer, sum(total) from orders group by 1' --format csv
  stepwell sql shop.db 'select * from orders where customer = ?' --param "O'Neil"
  stepwell sql shop.tree --engine btree < schema.sql
  stepwell sql shop.db .schema
  stepwell sql shop.db < migration.sql"#))]
    Sql(sql::Args),
    /// Free disk space by rewriting the SSTables without overwritten and deleted records
    #[command(after_help = help("Examples:
  stepwell compact orders.db
  stepwell compact orders.db --prefix session:
  stepwell compact world/db --compression deflate"))]
    Compact(compact::Args),
    /// Print a database's levels, sizes and other statistics
    ///
    /// Counts of work, such as bytes written and cache hits, are kept by the program that does the
    /// work and are not stored, so they are zero here. A B+ tree is read in full, for its shape.
    #[command(after_help = help("Example:
  stepwell stats orders.db --format json"))]
    Stats(stats::Args),
    /// Check every page of a B+ tree, and print its height and page counts
    ///
    /// The check can fail while another process writes heavily. To check an LSM store, use ldbdump
    /// --verify.
    #[command(after_help = help("Example:
  stepwell check orders.tree"))]
    Check(check::Args),
    /// Make a quick copy that shares SSTables through hard links, even while a program writes
    #[command(after_help = help("Example:
  stepwell checkpoint orders.db before-upgrade.db"))]
    Checkpoint(backup::Checkpoint),
    /// Add an incremental backup to a directory of backups, even while a program writes
    #[command(after_help = help("Example:
  stepwell backup orders.db backups --keep 7"))]
    Backup(backup::Create),
    /// List, verify or prune the backups in a directory of backups
    #[command(subcommand, after_help = help("Examples:
  stepwell backups list backups
  stepwell backups verify backups --id 3
  stepwell backups prune backups --keep 7"))]
    Backups(backup::Upkeep),
    /// Restore a backup as a new database
    #[command(after_help = help("Example:
  stepwell restore backups restored.db --id 3"))]
    Restore(backup::Restore),
    /// Set the size of a database's change feed, and create the database if there is none
    ///
    /// The change feed is the history of recent writes, which `stepwell changes` prints.
    #[command(after_help = help("Examples:
  stepwell keep-changes orders.db 1GiB
  stepwell keep-changes orders.db 0"))]
    KeepChanges(feed::keep::Args),
    /// Print the position that a database has reached in its change feed
    ///
    /// A position names a point in the history of writes, and `stepwell changes --since` continues
    /// from it. If there is no database yet, the position is `start`.
    #[command(after_help = help(r#"Examples:
  stepwell position standby.db
  stepwell position orders.db --since "$(stepwell position standby.db)""#))]
    Position(feed::position::Args),
    /// Print the change feed after a position as JSON Lines, even while a program writes
    #[command(after_help = help(r#"Examples:
  stepwell changes orders.db --since start > changes.jsonl
  stepwell changes orders.db --since "$(stepwell position orders.db)" --follow"#))]
    Changes(feed::changes::Args),
    /// Apply the output of `stepwell changes` to a standby, and create it if there is none
    ///
    /// A standby is a database that follows another by repeating its writes. The changes are read
    /// from standard input.
    #[command(after_help = help(r#"Examples:
  ssh primary stepwell changes orders.db --since "$(stepwell position standby.db)" --follow |
      stepwell apply standby.db
  stepwell apply restored.db --skip-applied --until "$position" < changes.jsonl"#))]
    Apply(feed::apply::Args),
    /// Rebuild a damaged database from all the data that is readable, and delete no file
    #[command(after_help = help("Examples:
  stepwell repair orders.db --dry-run
  stepwell repair orders.db --output rescued.db"))]
    Repair(repair::Args),
    /// Print a script that completes these commands in a shell
    #[command(after_help = "Example:
  stepwell completions bash > ~/.local/share/bash-completion/completions/stepwell")]
    Completions {
        /// The shell
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
}
