//! Where the token comes from. It is never a flag, since other users can see those.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

const VARIABLE: &str = "STEPWELL_TOKEN";
const MAX_LEN: usize = 4096;

/// The token in `file`, or else the one in the environment, if any.
pub(crate) fn read(file: Option<&Path>) -> Result<Option<String>, String> {
    let (source, bytes) = match (file, std::env::var_os(VARIABLE)) {
        (Some(path), _) => {
            let source = format!("--token-file {}", path.display());
            let bytes = read_start(path).map_err(|cause| format!("{source}: {cause}"))?;
            (source, bytes)
        }
        (None, Some(value)) => (VARIABLE.to_owned(), value.into_encoded_bytes()),
        (None, None) => return Ok(None),
    };
    parse(&bytes).map(Some).map_err(|fault| format!("{source}: the token {fault}"))
}

/// Reads enough to see that a token is too long, even if the file never ends.
fn read_start(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(2 * MAX_LEN as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn parse(bytes: &[u8]) -> Result<String, String> {
    // Some editors start a file with a byte-order mark.
    let token = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).trim_ascii_end();
    if token.is_empty() {
        Err("is empty. `openssl rand -hex 32` makes a good one".into())
    } else if token.len() > MAX_LEN {
        Err(format!("is longer than {MAX_LEN} bytes"))
    } else if !token.iter().all(u8::is_ascii_graphic) {
        Err("must be one line of ASCII with no spaces, since it is sent in a header".into())
    } else {
        Ok(String::from_utf8_lossy(token).into_owned())
    }
}
