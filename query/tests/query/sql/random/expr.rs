//! Expressions of a given type, with only the parentheses that SQLite needs.
//!
//! Numbers are small and floats are sums of powers of two, so that nothing overflows or is rounded.

use stepwell_query::Type::{self, Boolean, Bytes, Float, Integer, Text};
use stepwell_query::{Column, Table};
use stepwell_testkit::random::Rng;

use super::chance::{choose, one_in, sometimes};
use crate::random::pick;

/// How tightly an expression's outermost operator binds.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Or,
    And,
    Not,
    Equality,
    Ordering,
    Sum,
    Product,
    Concatenation,
    Sign,
    Atom,
}

#[derive(Clone)]
pub(super) struct Expr {
    pub(super) sql: String,
    pub(super) kind: Type,
    level: Level,
}

impl Expr {
    pub(super) fn atom(sql: String, kind: Type) -> Self {
        Self { sql, kind, level: Level::Atom }
    }

    fn left_of(&self, level: Level) -> String {
        if self.level >= level { self.sql.clone() } else { format!("({})", self.sql) }
    }

    fn right_of(&self, level: Level) -> String {
        if self.level > level { self.sql.clone() } else { format!("({})", self.sql) }
    }

    fn binary(&self, operator: &str, right: &Self, level: Level, kind: Type) -> Self {
        let sql = format!("{} {operator} {}", self.left_of(level), right.right_of(level));
        Self { sql, kind, level }
    }

    fn followed_by(&self, test: &str) -> Self {
        let sql = format!("{} {test}", self.left_of(Level::Equality));
        Self { sql, kind: Boolean, level: Level::Equality }
    }
}

pub(super) fn any_kind(rng: &mut Rng) -> Type {
    pick(rng, &[Integer, Integer, Integer, Integer, Text, Text, Float, Float, Boolean, Bytes])
}

pub(super) fn literal(rng: &mut Rng, kind: Type) -> String {
    match kind {
        Integer if one_in(rng, 10) => format!("0x{:x}", rng.u8(..20)),
        Integer => rng.i8(-2..7).to_string(),
        Float => format!("{:?}", f64::from(rng.i8(-6..9)) / 4.0),
        Text => {
            let letters = ["a", "a", "b", "A", "é", " ", "''", "%", "\\"];
            format!("'{}'", (0..rng.usize(..3)).map(|_| pick(rng, &letters)).collect::<String>())
        }
        Bytes => pick(rng, &["x'00'", "x'61'", "x'6100'", "x'fF'", "x'ff00'"]).into(),
        _ => pick(rng, &["true", "false"]).into(),
    }
}

pub(super) fn columns(table: &Table, prefix: &str) -> Vec<Expr> {
    let atom = |column: &Column| Expr::atom(format!("{prefix}{}", column.name()), column.kind());
    table.columns().iter().map(atom).collect()
}

/// What an expression may be made of.
#[derive(Clone, Copy)]
pub(super) struct Scope<'a> {
    /// Columns, or the terms and aggregates of a grouping.
    pub(super) atoms: &'a [Expr],
    /// For subqueries.
    pub(super) tables: &'a [Table],
    pub(super) depth: usize,
}

/// A query of one ordered column, with nothing in it from the query around it.
fn subquery(rng: &mut Rng, outer: Scope<'_>, kind: Type) -> String {
    let table = choose(rng, outer.tables);
    let atoms = columns(table, "s.");
    let scope = Scope { atoms: &atoms, depth: outer.depth.min(1), ..outer };
    let (output, condition) = (scope.expr(rng, kind).sql, scope.expr(rng, Type::Boolean).sql);
    let output = if one_in(rng, 4) { format!("max({output})") } else { output };
    let direction = sometimes(rng, 2, " desc");
    format!("select {output} from {} s where {condition} order by 1{direction}", table.name())
}

impl Scope<'_> {
    /// It is most often of the type of an atom, so that it varies from row to row.
    pub(super) fn any(self, rng: &mut Rng) -> Expr {
        let is_free = self.atoms.is_empty() || one_in(rng, 4);
        let kind = if is_free { any_kind(rng) } else { choose(rng, self.atoms).kind };
        self.expr(rng, kind)
    }

    pub(super) fn expr(self, rng: &mut Rng, kind: Type) -> Expr {
        if self.depth == 0 || one_in(rng, if kind == Boolean { 12 } else { 3 }) {
            return self.leaf(rng, kind);
        }
        let inner = Self { depth: self.depth - 1, ..self };
        match kind {
            _ if one_in(rng, 6) => inner.choice(rng, kind),
            Integer => inner.integer(rng),
            Float => inner.float(rng),
            Text => inner.text(rng),
            Boolean => inner.condition(rng),
            _ => inner.call(rng, "substr", &[Bytes, Integer], Bytes),
        }
    }

    fn leaf(self, rng: &mut Rng, kind: Type) -> Expr {
        let atoms: Vec<_> = self.atoms.iter().filter(|atom| atom.kind == kind).collect();
        if one_in(rng, 25) {
            Expr::atom("null".into(), kind)
        } else if atoms.is_empty() || one_in(rng, 4) {
            Expr::atom(literal(rng, kind), kind)
        } else {
            pick(rng, &atoms).clone()
        }
    }

    fn call(self, rng: &mut Rng, name: &str, args: &[Type], kind: Type) -> Expr {
        let args: Vec<_> = args.iter().map(|&kind| self.expr(rng, kind).sql).collect();
        Expr::atom(format!("{name}({})", args.join(", ")), kind)
    }

    fn cast(self, rng: &mut Rng, from: &[Type], name: &str, to: Type) -> Expr {
        let from = pick(rng, from);
        Expr::atom(format!("cast({} as {name})", self.expr(rng, from).sql), to)
    }

    fn sign(self, rng: &mut Rng, kind: Type) -> Expr {
        let sql = format!(
            "{} {}",
            pick(rng, &["-", "-", "+"]),
            self.expr(rng, kind).left_of(Level::Sign)
        );
        Expr { sql, kind, level: Level::Sign }
    }

    /// The forms that can have any type.
    fn choice(self, rng: &mut Rng, kind: Type) -> Expr {
        match rng.u8(..9) {
            0 => self.call(rng, "coalesce", &[kind; 3], kind),
            1 => self.call(rng, "iif", &[Boolean, kind, kind], kind),
            2..5 => {
                let name = pick(rng, &["ifnull", "nullif", "min", "max"]);
                self.call(rng, name, &[kind; 2], kind)
            }
            5 if !self.tables.is_empty() => {
                Expr::atom(format!("({} limit 1)", subquery(rng, self, kind)), kind)
            }
            _ => {
                let subject = rng.bool().then(|| self.any(rng));
                let tested = subject.as_ref().map_or(Boolean, |subject| subject.kind);
                let mut sql = format!("case {}", subject.map(|s| s.sql).unwrap_or_default());
                for _ in 0..rng.usize(1..3) {
                    let (test, result) = (self.expr(rng, tested), self.expr(rng, kind));
                    sql += &format!(" when {} then {}", test.sql, result.sql);
                }
                let otherwise = format!(" else {}", self.expr(rng, kind).sql);
                Expr::atom(format!("{sql}{} end", sometimes(rng, 2, &otherwise)), kind)
            }
        }
    }

    fn integer(self, rng: &mut Rng) -> Expr {
        use Level::{Product, Sum};
        match rng.u8(..12) {
            0 => self.sign(rng, Integer),
            1 => self.call(rng, "abs", &[Integer], Integer),
            2 => self.call(rng, "length", &[Text], Integer),
            3 => self.call(rng, "instr", &[Text, Text], Integer),
            4 => self.cast(rng, &[Float, Boolean], "integer", Integer),
            _ => {
                let operators =
                    [("+", Sum), ("-", Sum), ("*", Product), ("/", Product), ("%", Product)];
                let ((operator, level), right) =
                    (pick(rng, &operators), pick(rng, &[Integer, Integer, Integer, Boolean]));
                self.expr(rng, Integer).binary(operator, &self.expr(rng, right), level, Integer)
            }
        }
    }

    fn float(self, rng: &mut Rng) -> Expr {
        match rng.u8(..8) {
            0 => self.sign(rng, Float),
            1 => self.call(rng, "abs", &[Float], Float),
            2 => self.call(rng, "round", &[Float], Float),
            3 => self.cast(rng, &[Integer], "real", Float),
            4 => {
                let divisor = Expr::atom(pick(rng, &["2", "0.5", "4e0", "0"]).into(), Float);
                self.expr(rng, Float).binary("/", &divisor, Level::Product, Float)
            }
            _ => {
                let operators = [("+", Level::Sum), ("-", Level::Sum), ("*", Level::Product)];
                let ((operator, level), left) =
                    (pick(rng, &operators), pick(rng, &[Float, Integer]));
                self.expr(rng, left).binary(operator, &self.expr(rng, Float), level, Float)
            }
        }
    }

    fn text(self, rng: &mut Rng) -> Expr {
        match rng.u8(..10) {
            0 | 1 => {
                let name = pick(rng, &["lower", "upper", "trim", "ltrim", "rtrim", "hex"]);
                self.call(rng, name, &[Text], Text)
            }
            2 => {
                let name = pick(rng, &["trim", "ltrim", "rtrim"]);
                self.call(rng, name, &[Text, Text], Text)
            }
            3 => self.call(rng, "substr", &[Text, Integer, Integer], Text),
            4 => self.call(rng, "substring", &[Text, Integer], Text),
            5 => self.call(rng, "replace", &[Text; 3], Text),
            6 => self.cast(rng, &[Integer, Boolean], "varchar(9)", Text),
            _ => {
                let left = pick(rng, &[Text, Text, Integer]);
                self.expr(rng, left).binary("||", &self.expr(rng, Text), Level::Concatenation, Text)
            }
        }
    }

    fn condition(self, rng: &mut Rng) -> Expr {
        use Level::{And, Equality, Or, Ordering};
        let (left, not) = (self.any(rng), sometimes(rng, 3, "not "));
        let is_mixed = matches!(left.kind, Integer | Float) && one_in(rng, 4);
        let kind = if is_mixed { pick(rng, &[Integer, Float]) } else { left.kind };
        let right = self.expr(rng, kind);
        match rng.u8(..20) {
            0 | 1 => self.expr(rng, Boolean).binary("and", &self.expr(rng, Boolean), And, Boolean),
            2..5 => self.expr(rng, Boolean).binary("or", &self.expr(rng, Boolean), Or, Boolean),
            5 => {
                let kind = pick(rng, &[Boolean, Boolean, Integer, Float]);
                let sql = format!("not {}", self.expr(rng, kind).left_of(Level::Not));
                Expr { sql, kind: Boolean, level: Level::Not }
            }
            6 => left.followed_by(pick(
                rng,
                &["is null", "is not null", "isnull", "notnull", "not null"],
            )),
            7 => {
                let (low, high) =
                    (right.right_of(Equality), self.expr(rng, kind).right_of(Equality));
                left.followed_by(&format!("{not}between {low} and {high}"))
            }
            8 | 9 => {
                let items: Vec<_> = (0..rng.usize(..5)).map(|_| self.leaf(rng, kind).sql).collect();
                left.followed_by(&format!("{not}in ({})", items.join(", ")))
            }
            10 if !self.tables.is_empty() => {
                left.followed_by(&format!("{not}in ({})", subquery(rng, self, kind)))
            }
            11 if !self.tables.is_empty() => {
                Expr::atom(format!("exists ({})", subquery(rng, self, kind)), Boolean)
            }
            12 => {
                let patterns = ["'a%'", "'%A'", "'_'", "'%'", "'_%é'", "'%!%%' escape '!'", "'a'"];
                self.expr(rng, Text).followed_by(&format!("{not}like {}", pick(rng, &patterns)))
            }
            13 if !self.atoms.is_empty() => self.row_test(rng),
            14..17 => left.binary(pick(rng, &["<", "<=", ">", ">="]), &right, Ordering, Boolean),
            _ => {
                let operators = ["=", "=", "==", "!=", "<>", "is", "is not", "is distinct from"];
                left.binary(pick(rng, &operators), &right, Equality, Boolean)
            }
        }
    }

    fn row_test(self, rng: &mut Rng) -> Expr {
        let (a, b) = (choose(rng, self.atoms), choose(rng, self.atoms));
        let constants = Self { atoms: &[], ..self };
        let mut row = || {
            format!("({}, {})", constants.leaf(rng, a.kind).sql, constants.leaf(rng, b.kind).sql)
        };
        let (first, second) = (row(), row());
        let is_column = |atom: &Expr| atom.sql.contains(".c") && !atom.sql.contains([' ', '(']);
        let test = match rng.u8(..4) {
            _ if !is_column(a) || !is_column(b) => format!("{} {first}", pick(rng, &["=", "!="])),
            0 => format!("in ({first}, {second})"),
            1 => format!("not in (values {first}, {second})"),
            _ => format!("{} {first}", pick(rng, &["=", "<", "<=", ">", ">="])),
        };
        Expr::atom(format!("(({}, {}) {test})", a.sql, b.sql), Boolean)
    }
}
