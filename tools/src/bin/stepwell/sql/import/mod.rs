//! Adding the rows of a CSV file to a table, in one transaction.

mod convert;
mod header;
mod infer;
mod options;
mod sheet;

use std::fs::File;
use std::io::{self, Read, Seek};

use stepwell_query::sql::{self, Session};
use stepwell_query::{Column, Insert, Table};
use stepwell_tools::escape::{self, count};
use stepwell_tools::exit::{Failure, Outcome, Status, note, say};
use stepwell_tools::progress::Progress;

use super::connection::Connection;
use super::failure::{at, failure, with_result};
use crate::lines;
pub(super) use options::{Import, Options};
use sheet::Sheet;

/// The table that SQL means by `name`. If several differ from it only in case, it means none.
pub(super) fn table_named<'a>(tables: &'a [Table], name: &str) -> Option<&'a Table> {
    let exact = tables.iter().find(|table| table.name() == name);
    let mut alike = tables.iter().filter(|table| table.name().eq_ignore_ascii_case(name));
    exact.or_else(|| alike.next().filter(|_| alike.next().is_none()))
}

pub(super) fn run(connection: &mut Connection, args: &Import) -> Outcome {
    let was_in_transaction = connection.in_transaction();
    let rows = import(connection, args).map_err(|failure| {
        let result = match was_in_transaction && !connection.in_transaction() {
            true => "Nothing was imported, and the transaction was rolled back.",
            false => "Nothing was imported.",
        };
        with_result(failure, result)
    })?;
    if !was_in_transaction {
        connection.settle()?;
    }
    say(format_args!("Imported {}.", count(rows, "row")));
    Ok(())
}

fn import(connection: &mut Connection, args: &Import) -> Outcome<u64> {
    let name = lines::input_name(&args.file);
    let in_file = |failure| at(&name, failure);
    let (mut input, mut len) = lines::input(&args.file)?;
    let tables = connection.peek_at_tables()?;
    let existing = table_named(&tables, &args.table);
    let table = match existing {
        Some(table) => table.clone(),
        // The types take a pass of their own.
        None => {
            let table;
            if len.is_some() {
                table = infer::table(input, args).map_err(in_file)?;
                (input, len) = lines::input(&args.file)?;
            } else {
                let copy = spool(&mut input)?;
                table = infer::table(reread(&copy)?, args).map_err(in_file)?;
                input = reread(&copy)?;
            }
            table
        }
    };
    let progress = Progress::new("importing");
    len.into_iter().for_each(|len| progress.bar().set_length(len));
    let input = Box::new(progress.bar().wrap_read(input));
    let mut sheet = Sheet::open(input, &args.options, existing).map_err(in_file)?;
    sheet.note_title();
    let columns = match existing {
        Some(table) => sheet.choose_columns(table).map_err(in_file)?,
        None => table.columns().to_vec(),
    };
    let creation = existing.is_none().then(|| sql::schema(&table));
    let rows = in_transaction(connection.writer()?, |session| {
        if let Some(creation) = &creation {
            session.execute(creation, ()).map_err(failure)?;
        }
        insert(session, table.name(), &columns, &mut sheet).map_err(in_file)
    })?;
    drop(progress);
    sheet.note_apostrophes();
    if let Some(creation) = creation {
        let lines: Vec<_> = creation.lines().map(|it| escape::visible(it.as_bytes())).collect();
        note(format_args!("created the table:\n{}", lines.join("\n")));
    }
    Ok(rows)
}

/// Commits `work`, unless a transaction is open already. If it fails, all of that is rolled back,
/// since a transaction cannot take back only its last rows.
fn in_transaction<T>(
    session: &mut Session,
    work: impl FnOnce(&mut Session) -> Outcome<T>,
) -> Outcome<T> {
    let execute =
        |session: &mut Session, text| session.execute(text, ()).map(drop).map_err(failure);
    let is_own = !session.in_transaction();
    if is_own {
        execute(session, "begin")?;
    }
    let done = work(session);
    match done {
        Ok(_) if is_own => execute(session, "commit")?,
        Err(_) if session.in_transaction() => execute(session, "rollback")?,
        _ => {}
    }
    done
}

fn insert(
    session: &mut Session,
    table: &str,
    columns: &[Column],
    sheet: &mut Sheet<'_>,
) -> Outcome<u64> {
    let transaction =
        session.transaction_mut().ok_or_else(|| Failure::usage("no transaction is open"))?;
    let mut rows = 0;
    while let Some(row) = sheet.next()? {
        let line = row.line;
        let values = sheet.values(row, columns)?;
        let insert = Insert::new(table).columns(columns.iter().map(Column::name)).values(values);
        transaction
            .insert_with(&insert)
            .map_err(|error| at(format_args!("line {line}"), failure(error)))?;
        rows += 1;
    }
    Ok(rows)
}

/// Copies what can be read only once to a file that has no name.
fn spool(input: &mut dyn Read) -> Outcome<File> {
    let mut copy = tempfile::tempfile().map_err(cannot_spool)?;
    io::copy(input, &mut copy).map_err(cannot_spool)?;
    Ok(copy)
}

fn reread(copy: &File) -> Outcome<Box<dyn Read>> {
    let mut copy = copy.try_clone().map_err(cannot_spool)?;
    copy.rewind().map_err(cannot_spool)?;
    Ok(Box::new(copy))
}

fn cannot_spool(cause: io::Error) -> Failure {
    Failure::new(Status::System, format!("cannot copy the input to a temporary file: {cause}"))
}
