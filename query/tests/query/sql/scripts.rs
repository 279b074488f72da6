//! Cutting text into statements.

use stepwell_query::sql::Script;

use super::new_session;
use crate::{Engine, for_each_seed};

/// Each statement's line and rows, or its error.
fn run(engine: Engine, pieces: impl IntoIterator<Item: AsRef<str>>) -> Vec<String> {
    let (mut script, mut session, mut outcomes) = (Script::new(), new_session(engine), Vec::new());
    let mut drain = |script: &mut Script| {
        while let Some(statement) = script.next_statement() {
            outcomes.push(match statement {
                Ok(statement) => {
                    let row = session.run(&statement, ()).unwrap().next().unwrap().unwrap();
                    format!("{}: {row}", statement.line())
                }
                Err(error) => error.to_string(),
            });
        }
    };
    for piece in pieces {
        script.push(piece.as_ref());
        drain(&mut script);
    }
    script.end();
    drain(&mut script);
    outcomes
}

fn a_script_is_cut_the_same_wherever_its_pieces_end(engine: Engine) {
    let text = "\u{feff}-- a; 'b\n;; select ';''é' as \";\", 1 as [;'], 2 as `;`; /* ; **/ select 4/2 -- ;\n\
                - -1;/*/;*/\n  select 'é' from from; -; select /* ' */ 6 /***/;\r\nselect 7 -";
    let expected = [
        "2: (\";'é\", 1, 2)",
        "2: (3)",
        "syntax error at line 4, column 19: expected table name, found \"from\"",
        "syntax error at line 4, column 25: expected a statement, found \"-\"",
        "4: (6)",
        "syntax error at line 5, column 11: expected an expression, found the end of the statement",
    ];
    assert_eq!(run(engine, [text]), expected);
    assert_eq!(run(engine, text.chars().map(String::from)), expected);
    for_each_seed(20, |rng| {
        assert_eq!(run(engine, text.split_inclusive(|_| rng.u8(..4) == 0)), expected)
    });
}

fn the_body_of_a_refused_trigger_does_not_run(engine: Engine) {
    let outcomes =
        run(engine, ["create trigger g after insert on t begin select 1; select 2; END; select 3"]);
    assert_eq!(outcomes, ["`create trigger` at line 1, column 1 is not supported", "1: (3)"]);
    assert_eq!(
        run(engine, ["explain create temp trigger g begin select 1; select 2; end;"]).len(),
        1
    );
}

#[test]
fn a_script_knows_when_it_waits_for_more() {
    let cases = [
        ("", false),
        (" \n-- a", false),
        ("select 1; /* a */\n", false),
        ("select 1\n", true),
        ("select ';", true),
        ("select 1 -- ;\n", true),
        ("/* a;", true),
        ("-", true),
    ];
    for (text, is_unfinished) in cases {
        let mut script = Script::new();
        script.push(text);
        assert_eq!(script.is_unfinished(), is_unfinished, "{text:?}");
        script.end();
        assert!(!script.is_unfinished());
    }
}

on_each_engine!(
    a_script_is_cut_the_same_wherever_its_pieces_end,
    the_body_of_a_refused_trigger_does_not_run,
);
