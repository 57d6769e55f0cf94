//! The values that cross the wire, and the result types that a caller can ask for.

/// An argument, a result, or the contents of a variable.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Value {
    /// No value: a `void` result or a null pointer.
    #[default]
    Nil,
    Integer(i64),
    /// A target sends this only for numbers above `i64::MAX`.
    Unsigned(u64),
    Float(f64),
    /// A string or raw bytes, without a terminator.
    Bytes(Vec<u8>),
    Integers(Vec<i64>),
    Floats(Vec<f64>),
    /// Row by row. `columns` is not zero, and divides the number of elements.
    IntegerMatrix {
        columns: u32,
        elements: Vec<i64>,
    },
    FloatMatrix {
        columns: u32,
        elements: Vec<f64>,
    },
    /// Members by their C names.
    Struct(Vec<(String, Value)>),
    /// An array of anything but numbers.
    List(Vec<Value>),
    /// An opaque pointer, valid until the worker restarts or its library is replaced.
    Handle {
        id: u64,
        c_type: String,
    },
}

impl Value {
    /// Roughly the bytes that this takes in memory, for bounding queues.
    pub fn size(&self) -> usize {
        let inner = match self {
            Self::Bytes(bytes) => bytes.len(),
            Self::Integers(elements) | Self::IntegerMatrix { elements, .. } => size_of_val(&elements[..]),
            Self::Floats(elements) | Self::FloatMatrix { elements, .. } => size_of_val(&elements[..]),
            Self::Struct(members) => members.iter().map(|(name, value)| name.len() + value.size()).sum(),
            Self::List(items) => items.iter().map(Self::size).sum(),
            _ => 0,
        };
        size_of::<Self>() + inner
    }

    /// The bytes that this takes in the classic buffer: four for each number, then a terminator that
    /// ends on a multiple of four.
    pub(crate) fn buffer_bytes(&self) -> usize {
        let length = match self {
            Self::Bytes(bytes) => bytes.len(),
            Self::Integers(elements) | Self::IntegerMatrix { elements, .. } => 4 * elements.len(),
            Self::Floats(elements) | Self::FloatMatrix { elements, .. } => 4 * elements.len(),
            _ => return 0,
        };
        crate::classic::padded(length)
    }

    /// Whether structs and lists nest more than `levels` deep, or a matrix has a ragged last row.
    pub(crate) fn is_malformed(&self, levels: usize) -> bool {
        let ragged = |columns: u32, count: usize| columns == 0 || !count.is_multiple_of(columns as usize);
        match self {
            Self::IntegerMatrix { columns, elements } => ragged(*columns, elements.len()),
            Self::FloatMatrix { columns, elements } => ragged(*columns, elements.len()),
            Self::Struct(members) => levels == 0 || members.iter().any(|(_, v)| v.is_malformed(levels - 1)),
            Self::List(items) => levels == 0 || items.iter().any(|item| item.is_malformed(levels - 1)),
            _ => false,
        }
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Bytes(text.into())
    }
}

/// How a caller wants a result. For a matrix, ask for its elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResultType {
    /// Whatever the signature says. Needs vxws 2.
    Auto,
    Integer,
    Float,
    /// The C string at the returned pointer. Needs vxws 2.
    String,
    /// This many bytes from the returned pointer.
    Bytes(u32),
    /// This many integers from the returned pointer.
    Integers(u32),
    /// This many floats from the returned pointer.
    Floats(u32),
}

impl ResultType {
    /// The size of a vector result, at four bytes for each number. It may not pass
    /// [`MAX_BUFFER_SIZE`](crate::MAX_BUFFER_SIZE).
    pub fn vector_bytes(self) -> u64 {
        match self {
            Self::Bytes(count) => count.into(),
            Self::Integers(count) | Self::Floats(count) => 4 * u64::from(count),
            Self::Auto | Self::Integer | Self::Float | Self::String => 0,
        }
    }
}
