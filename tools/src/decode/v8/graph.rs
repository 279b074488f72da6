//! A parsed value. It borrows its strings and bytes from the input.

use crate::decode::text::Text;

pub(super) struct Graph<'a> {
    pub(super) root: Node<'a>,
    /// In the order in which they began, which is how the format refers to them.
    pub(super) objects: Vec<Object<'a>>,
}

#[derive(Clone, Copy)]
pub(super) enum Node<'a> {
    Undefined,
    Null,
    Boolean(bool),
    Number(f64),
    /// The magnitude has its lowest byte first.
    BigInt {
        is_negative: bool,
        magnitude: &'a [u8],
    },
    String(Text<'a>),
    /// Only in Blink's objects.
    Bytes(&'a [u8]),
    /// An index into the graph's objects.
    Object(usize),
}

/// The `Vec`s called properties hold each name and then its value.
pub(super) enum Object<'a> {
    /// One that is still being parsed.
    Unfinished,
    Plain {
        properties: Vec<Node<'a>>,
    },
    /// Elements after the first few, or all, may be among the properties.
    Array {
        length: u64,
        elements: Vec<Node<'a>>,
        properties: Vec<Node<'a>>,
    },
    /// Such as `new Number(1)`.
    Boxed(Node<'a>),
    Date(f64),
    RegExp {
        pattern: Text<'a>,
        flags: u64,
    },
    /// Each key and then its value.
    Map(Vec<Node<'a>>),
    Set(Vec<Node<'a>>),
    Buffer(&'a [u8]),
    /// A typed array or a `DataView`, by the tag of its class.
    View {
        class: u8,
        bytes: &'a [u8],
    },
    Error {
        name: &'static str,
        fields: Vec<(&'static str, Node<'a>)>,
    },
    /// A `Blob` or a `File`, by its place in the value's list of blobs.
    Blob(u64),
    FileList(Vec<u64>),
    /// Any other of Blink's objects, such as a `DOMPoint`.
    Platform {
        class: &'static str,
        fields: Vec<(&'static str, Node<'a>)>,
    },
}
