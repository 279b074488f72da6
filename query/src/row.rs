//! A row that has been read.

use std::fmt;
use std::sync::Arc;

use crate::convert::{FromValue, IntoValues};
use crate::encoding::put_in_key;
use crate::error::{Error, ErrorKind, Result};
use crate::layout::TableLayout;
use crate::store::{Readable, View};
use crate::value::{Value, listed};

/// The values of one row, with the names of their columns. `Display` lists the values.
#[derive(Clone, PartialEq)]
pub struct Row {
    pub(crate) names: Arc<[String]>,
    pub(crate) values: Vec<Value>,
}

impl Row {
    /// The value of `column`, as a `T`. In a join, the table's name can be left out of
    /// `table.column` if no other selected column has that name.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NotFound`] if the row has no such column, [`ErrorKind::InvalidArgument`] if it has
    /// several, and [`ErrorKind::WrongType`] if `T` cannot hold the value.
    pub fn get<'a, T: FromValue<'a>>(&'a self, column: &str) -> Result<T> {
        let value = &self.values[self.position(column)?];
        T::from_value(value).ok_or_else(|| {
            let wanted = std::any::type_name::<T>();
            let message = format!("column {column:?} is {value}, which {wanted} cannot hold");
            Error::new(ErrorKind::WrongType, message)
        })
    }

    fn position(&self, column: &str) -> Result<usize> {
        if let Some(exact) = self.names.iter().position(|name| name == column) {
            return Ok(exact);
        }
        let is_meant = |at: &usize| self.names[*at].split_once('.').is_some_and(|n| n.1 == column);
        let mut meant = (0..self.names.len()).filter(is_meant);
        match (meant.next(), meant.next()) {
            (Some(only), None) => Ok(only),
            (Some(first), Some(second)) => {
                let (first, second) = (&self.names[first], &self.names[second]);
                Err(Error::invalid(format!("column {column:?} could be {first} or {second}")))
            }
            (None, _) => {
                let names = listed(self.names.iter());
                let message = format!("the row has no column {column:?}, only {names}");
                Err(Error::new(ErrorKind::NotFound, message))
            }
        }
    }

    /// The names of the columns.
    pub fn columns(&self) -> &[String] {
        &self.names
    }

    /// The values, in the order of the columns.
    pub fn values(&self) -> &[Value] {
        &self.values
    }

    /// The store's key for the row that has `values` as its primary key.
    pub(crate) fn key(table: &TableLayout, values: &mut [Value]) -> Result<Vec<u8>> {
        let (name, parts) = (&table.name, &table.primary.parts);
        if table.has_row_id() {
            return Err(Error::invalid(format!("table {name:?} has no primary key: use a query")));
        }
        if values.len() != parts.len() {
            let (columns, values) = (parts.len(), values.len());
            let message =
                format!("the primary key of {name:?} has {columns} columns, not {values}");
            return Err(Error::invalid(message));
        }
        let mut key = Vec::with_capacity(table.primary.space.start.len() + 32);
        key.extend_from_slice(&table.primary.space.start);
        for (part, value) in parts.iter().zip(values) {
            table.conform(part.column, value)?;
            put_in_key(&mut key, value, part.direction);
        }
        Ok(key)
    }

    pub(crate) fn decode(table: &TableLayout, key: &[u8], value: &[u8]) -> Result<Self> {
        let mut values = vec![Value::Null; table.columns.len()];
        table.decode(table.primary.space.strip(key), value, &mut values)?;
        Ok(Self { names: table.names.clone(), values })
    }

    pub(crate) fn fetch(
        view: &View<'_>,
        table: &TableLayout,
        key: &mut [Value],
    ) -> Result<Option<Self>> {
        let key = Self::key(table, key)?;
        view.get_with(&key, |value| Self::decode(table, &key, value))?.transpose()
    }
}

impl IntoValues for Row {
    fn into_values(self) -> Vec<Value> {
        self.values
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "({})", listed(&self.values))
    }
}

impl fmt::Debug for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.names.iter().zip(&self.values)).finish()
    }
}
