//! Wire values as plain Python objects, and back. `vxws._values` converts everything else to these.
//!
//! | Wire | Python |
//! |---|---|
//! | Nil, a number, bytes, a struct, a list | `None`, `int` or `float`, `bytes`, `dict`, `list` |
//! | A vector or matrix | `("q" or "d", its elements' bytes, its columns or 0)` |

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyFloat, PyInt, PyList};
use vxws_protocol::data::Marker;
use vxws_protocol::v2::MAX_DEPTH;
use vxws_protocol::{Value, printable};

use crate::errors::bad_argument;

/// A pointer that a call returned. Pass it back to the same target.
#[pyclass(frozen, eq, hash, module = "vxws")]
#[derive(PartialEq, Hash)]
pub struct Handle {
    id: u64,
    /// The C type of the pointer.
    #[pyo3(get)]
    c_type: String,
}

#[pymethods]
impl Handle {
    fn __repr__(&self) -> String {
        match Marker::of(&Value::Handle { id: self.id, c_type: self.c_type.clone() }) {
            Some(Marker::Out(count)) => {
                format!("vxws.out({})", count.map(|it| it.to_string()).unwrap_or_default())
            }
            _ => format!("<vxws.Handle {} {:#x}>", printable(&self.c_type), self.id),
        }
    }
}

/// The argument that asks for an out parameter.
#[pyfunction]
pub fn out(py: Python<'_>, count: Option<u32>) -> PyResult<Bound<'_, PyAny>> {
    from_wire(py, &Marker::Out(count).into())
}

pub fn to_wire(object: &Bound<PyAny>, depth: usize) -> PyResult<Value> {
    let inner = |object: Bound<PyAny>| to_wire(&object, depth + 1);
    Ok(if let Ok(number) = object.cast::<PyFloat>() {
        Value::Float(number.value())
    } else if object.is_instance_of::<PyInt>() {
        object.extract().map(Value::Integer).or_else(|_| object.extract().map(Value::Unsigned))?
    } else if object.is_none() {
        Value::Nil
    } else if let Ok(bytes) = object.cast::<PyBytes>() {
        Value::Bytes(bytes.as_bytes().into())
    } else if let Ok(handle) = object.cast::<Handle>() {
        Value::Handle { id: handle.get().id, c_type: handle.get().c_type.clone() }
    } else if depth > MAX_DEPTH {
        return Err(bad_argument(object.py(), "a value nests too deeply"));
    } else if let Ok(members) = object.cast::<PyDict>() {
        let members = members.iter().map(|(name, member)| Ok((name.extract()?, inner(member)?)));
        Value::Struct(members.collect::<PyResult<_>>()?)
    } else if let Ok(items) = object.cast::<PyList>() {
        Value::List(items.iter().map(inner).collect::<PyResult<_>>()?)
    } else {
        let (code, bytes, columns): (char, Bound<PyBytes>, u32) = object.extract()?;
        let words = bytes.as_bytes().as_chunks().0.iter().copied();
        match (code, columns) {
            ('q', 0) => Value::Integers(words.map(i64::from_ne_bytes).collect()),
            ('q', _) => Value::IntegerMatrix { columns, elements: words.map(i64::from_ne_bytes).collect() },
            (_, 0) => Value::Floats(words.map(f64::from_ne_bytes).collect()),
            (_, _) => Value::FloatMatrix { columns, elements: words.map(f64::from_ne_bytes).collect() },
        }
    })
}

/// The decoder has bounded the value's size and depth.
pub fn from_wire<'py>(py: Python<'py>, value: &Value) -> PyResult<Bound<'py, PyAny>> {
    match value {
        Value::Nil => Ok(py.None().into_bound(py)),
        Value::Integer(number) => number.into_bound_py_any(py),
        Value::Unsigned(number) => number.into_bound_py_any(py),
        Value::Float(number) => number.into_bound_py_any(py),
        Value::Bytes(bytes) => Ok(PyBytes::new(py, bytes).into_any()),
        Value::Integers(elements) => packed(py, 'q', elements, 0, i64::to_ne_bytes),
        Value::Floats(elements) => packed(py, 'd', elements, 0, f64::to_ne_bytes),
        Value::IntegerMatrix { columns, elements } => packed(py, 'q', elements, *columns, i64::to_ne_bytes),
        Value::FloatMatrix { columns, elements } => packed(py, 'd', elements, *columns, f64::to_ne_bytes),
        Value::Handle { id, c_type } => Handle { id: *id, c_type: c_type.clone() }.into_bound_py_any(py),
        Value::List(items) => {
            items.iter().map(|item| from_wire(py, item)).collect::<PyResult<Vec<_>>>()?.into_bound_py_any(py)
        }
        Value::Struct(members) => {
            let dict = PyDict::new(py);
            members.iter().try_for_each(|(name, member)| dict.set_item(name, from_wire(py, member)?))?;
            Ok(dict.into_any())
        }
    }
}

fn packed<'py, Number: Copy>(
    py: Python<'py>,
    code: char,
    elements: &[Number],
    columns: u32,
    word: impl Fn(Number) -> [u8; 8],
) -> PyResult<Bound<'py, PyAny>> {
    let bytes = PyBytes::new_with(py, size_of_val(elements), |bytes| {
        bytes.as_chunks_mut().0.iter_mut().zip(elements).for_each(|(slot, number)| *slot = word(*number));
        Ok(())
    })?;
    (code, bytes, columns).into_bound_py_any(py)
}
