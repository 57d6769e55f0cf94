//! A connection and a subscription, one method for each request.

use std::os::fd::{AsFd, AsRawFd};
use std::path::PathBuf;
use std::time::Duration;

use g_compiler::Source;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use vxws_protocol::data::{Place, service};
use vxws_protocol::{
    Entry, Key, Options, Protocol, Renewal, ResultType, Serial, State, Subscription, SymbolKind, Value,
};

use crate::errors::bad_argument;
use crate::guard::{Guard, stop_or_warn};
use crate::values::{from_wire, to_wire};
use crate::wait::wait;

type Object<'py> = Bound<'py, PyAny>;
/// A name, whether it is a function's, its declaration and its library.
type Symbol = (String, bool, Option<String>, Option<String>);

#[pyclass(frozen, module = "vxws._native")]
pub struct Client(vxws_protocol::Client);

#[pymethods]
impl Client {
    #[new]
    #[allow(clippy::too_many_arguments, reason = "one for each of Python's keywords")]
    fn new(
        py: Python,
        host: Option<String>,
        port: Option<u16>,
        key: Option<PathBuf>,
        serial: Option<(PathBuf, u32)>,
        timeout: Option<f64>,
        classic: Option<bool>,
        buffer_size: Option<u32>,
        priority: Option<u8>,
    ) -> PyResult<Self> {
        let defaults = Options::default();
        let options = Options {
            host: host.unwrap_or(defaults.host),
            port: port.unwrap_or(defaults.port),
            key: py.detach(|| key.as_deref().map(Key::read).transpose())?,
            serial: serial.map(|(device, baud)| Serial { device, baud }),
            timeout: timeout.map(|timeout| seconds(py, timeout, "timeout")).transpose()?,
            protocol: classic.map(|classic| if classic { Protocol::Classic } else { Protocol::V2 }),
            buffer_size,
            priority,
            ..defaults
        };
        wait(py, |interrupt| vxws_protocol::Client::connect(options, interrupt)).map(Self)
    }

    fn address(&self) -> String {
        self.0.to_string()
    }

    fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    fn is_armed(&self) -> bool {
        self.0.is_armed()
    }

    fn close(&self, py: Python) {
        py.detach(|| self.0.close());
    }

    /// Gives the result, and the position and new value of each argument that C changed.
    fn call<'py>(
        &self,
        py: Python<'py>,
        name: &str,
        result: (String, u32),
        arguments: Vec<Object>,
    ) -> PyResult<(Object<'py>, Vec<(u8, Object<'py>)>)> {
        let (result, arguments) = (result_type(py, result)?, all_to_wire(&arguments)?);
        let reply = wait(py, |interrupt| self.0.call(Entry::Name(name), result, &arguments, interrupt))?;
        let changed = reply.written.iter().filter(|(position, new)| {
            arguments.get(usize::from(*position)).is_some_and(|sent| !is_same(sent, new))
        });
        let changed = changed.map(|(position, new)| Ok((*position, from_wire(py, new)?)));
        Ok((from_wire(py, &reply.value)?, changed.collect::<PyResult<_>>()?))
    }

    /// Fails unless the target has something of this name.
    fn find(&self, py: Python, name: &str) -> PyResult<()> {
        wait(py, |interrupt| self.0.address(name, interrupt)).map(drop)
    }

    fn symbols(&self, py: Python) -> PyResult<Vec<Symbol>> {
        let symbols = wait(py, |interrupt| self.0.symbols(interrupt))?.into_iter();
        Ok(symbols.map(|it| (it.name, it.kind == SymbolKind::Function, it.declaration, it.library)).collect())
    }

    fn read_variable<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Object<'py>> {
        from_wire(py, &wait(py, |interrupt| self.0.read_variable(name, interrupt))?)
    }

    fn write_variable(&self, py: Python, name: &str, value: Object) -> PyResult<()> {
        let value = to_wire(&value, 0)?;
        wait(py, |interrupt| self.0.write_variable(name, value, interrupt))
    }

    fn read_place<'py>(
        &self,
        py: Python<'py>,
        of: Object,
        path: &str,
        count: Option<u32>,
    ) -> PyResult<Object<'py>> {
        let place = place(&of, path, count)?;
        from_wire(py, &wait(py, |interrupt| self.0.read_place(&place, interrupt))?)
    }

    fn write_place(
        &self,
        py: Python,
        of: Object,
        path: &str,
        count: Option<u32>,
        value: Object,
    ) -> PyResult<()> {
        let (place, value) = (place(&of, path, count)?, to_wire(&value, 0)?);
        wait(py, |interrupt| self.0.write_place(&place, value, interrupt))
    }

    fn subscribe_to_place(
        &self,
        py: Python,
        of: Object,
        path: &str,
        count: Option<u32>,
        result: (String, u32),
        rate: f64,
    ) -> PyResult<Feed> {
        let (result, arguments) = (result_type(py, result)?, place(&of, path, count)?.arguments());
        wait(py, |interrupt| {
            self.0.subscribe(Entry::Name(service::READ), result, &arguments, rate, interrupt)
        })
        .map(Feed)
    }

    fn constant<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Object<'py>> {
        from_wire(py, &wait(py, |interrupt| self.0.constant(name, interrupt))?)
    }

    fn errno(&self, py: Python) -> PyResult<i32> {
        wait(py, |interrupt| self.0.errno(interrupt))
    }

    fn allocate<'py>(&self, py: Python<'py>, c_type: &str, count: Option<u32>) -> PyResult<Object<'py>> {
        from_wire(py, &wait(py, |interrupt| self.0.allocate(c_type, count, interrupt))?)
    }

    fn free(&self, py: Python, handle: Object) -> PyResult<()> {
        let handle = to_wire(&handle, 0)?;
        wait(py, |interrupt| self.0.free(handle, interrupt))
    }

    fn callback<'py>(&self, py: Python<'py>, counts: Vec<Object>) -> PyResult<(Object<'py>, Feed)> {
        let counts = all_to_wire(&counts)?;
        let (pointer, calls) = wait(py, |interrupt| self.0.callback(&counts, interrupt))?;
        Ok((from_wire(py, &pointer)?, Feed(calls)))
    }

    fn load_g(&self, py: Python, file: PathBuf) -> PyResult<()> {
        let source =
            py.detach(|| Source::read(&file)).map_err(|error| bad_argument(py, &error.to_string()))?;
        self.load_source(py, &source).map(drop)
    }

    fn eval_g<'py>(&self, py: Python<'py>, text: &str) -> PyResult<Object<'py>> {
        from_wire(py, &self.load_source(py, &Source::new("eval_g", text))?)
    }

    fn g_tasks<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyDict>>> {
        let describe = |task: vxws_protocol::Task| {
            let fields = PyDict::new(py);
            fields.set_item("id", task.id)?;
            fields.set_item("name", task.name)?;
            fields.set_item("state", task.state)?;
            fields.set_item("cycles", task.cycles)?;
            fields.set_item("overruns", task.overruns)?;
            fields.set_item("worst_lateness", Duration::from_nanos(task.worst_lateness).as_secs_f64())?;
            fields.set_item("error", task.error)?;
            Ok(fields)
        };
        wait(py, |interrupt| self.0.tasks(interrupt))?.into_iter().map(describe).collect()
    }

    fn stop_g_task(&self, py: Python, task: u64) -> PyResult<bool> {
        wait(py, |interrupt| self.0.stop_task(task, interrupt))
    }

    fn unload_g(&self, py: Python) -> PyResult<()> {
        wait(py, |interrupt| self.0.unload_program(interrupt))
    }

    fn load(&self, py: Python, library: PathBuf) -> PyResult<()> {
        wait(py, |interrupt| self.0.load(&library, interrupt))
    }

    fn subscribe(
        &self,
        py: Python,
        name: &str,
        result: (String, u32),
        arguments: Vec<Object>,
        rate: f64,
    ) -> PyResult<Feed> {
        let (result, arguments) = (result_type(py, result)?, all_to_wire(&arguments)?);
        wait(py, |interrupt| self.0.subscribe(Entry::Name(name), result, &arguments, rate, interrupt))
            .map(Feed)
    }

    fn arm(
        &self,
        py: Python,
        lease: f64,
        by_calls: bool,
        stop_on_error: bool,
        deadline: Option<f64>,
    ) -> PyResult<()> {
        let lease = seconds(py, lease, "lease")?;
        let deadline = deadline.map(|deadline| seconds(py, deadline, "deadline")).transpose()?;
        let renewal = if by_calls { Renewal::Calls } else { Renewal::Background };
        // Before the request, so that Ctrl-C finds this connection from the moment that it is in control.
        let guard = Guard::keep(py, &self.0, stop_on_error)?;
        wait(py, |interrupt| self.0.arm_with_deadline(lease, renewal, deadline, interrupt))
            .map(|()| guard.wake())
    }

    /// Gives a warning if G tasks are still running.
    fn disarm(&self, py: Python) -> PyResult<Option<String>> {
        wait(py, |interrupt| self.0.disarm(interrupt).map(|()| self.0.warning_of_tasks(interrupt)))
    }

    fn stop(&self, py: Python, reason: &str) -> PyResult<()> {
        wait(py, |interrupt| self.0.stop(reason, interrupt))
    }

    fn stop_if_armed(&self, py: Python, reason: &str) {
        let guard = Guard::existing(py);
        py.detach(|| {
            if let Some(guard) = guard {
                guard.settle();
            }
            stop_or_warn(&self.0, reason);
        });
    }

    /// The fields of `vxws.Status`.
    fn status<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let status = wait(py, |interrupt| self.0.status(interrupt))?;
        let state = match status.state {
            State::Idle => "idle",
            State::Armed => "armed",
            State::Stopped => "stopped",
            State::StopFailed => "stop-failed",
        };
        let fields = PyDict::new(py);
        fields.set_item("state", state)?;
        fields.set_item("reason", status.reason)?;
        fields.set_item("in_control", status.in_control)?;
        fields.set_item("round_trip_time", status.round_trip.as_secs_f64())?;
        fields.set_item("dropped_samples", status.dropped_samples)?;
        fields.set_item("fifo_priority", status.fifo_priority)?;
        fields.set_item("memory_locked", status.memory_locked)?;
        Ok(fields)
    }
}

impl Client {
    fn load_source(&self, py: Python, source: &Source) -> PyResult<Value> {
        let loaded = wait(py, |interrupt| self.0.program(interrupt))?;
        let code = py.detach(|| g_compiler::compile(source, loaded.as_deref()));
        let code = code.map_err(|errors| bad_argument(py, &errors.to_string()))?;
        wait(py, |interrupt| self.0.load_program(code, interrupt))
    }
}

#[pyclass(frozen, module = "vxws._native")]
pub struct Feed(Subscription);

#[pymethods]
impl Feed {
    fn next<'py>(&self, py: Python<'py>, timeout: Option<f64>) -> PyResult<(u64, f64, Object<'py>)> {
        let timeout = timeout.map(|timeout| seconds(py, timeout, "timeout")).transpose()?;
        let sample = match self.0.try_next() {
            Ok(Some(sample)) => sample,
            _ => wait(py, |interrupt| self.0.next(timeout, interrupt))?,
        };
        Ok((sample.sequence, sample.seconds, from_wire(py, &sample.value)?))
    }

    fn fileno(&self) -> i32 {
        self.0.as_fd().as_raw_fd()
    }

    fn close(&self, py: Python) {
        py.detach(|| self.0.close());
    }
}

/// `of` is a handle, or `None` for a variable.
fn place(of: &Object, path: &str, count: Option<u32>) -> PyResult<Place> {
    Ok(Place::new((!of.is_none()).then(|| to_wire(of, 0)).transpose()?, path, count))
}

fn all_to_wire(arguments: &[Object]) -> PyResult<Vec<Value>> {
    arguments.iter().map(|argument| to_wire(argument, 0)).collect()
}

/// Whether C left a vector as it was. Integers that went to a `double *` come back as floats.
fn is_same(sent: &Value, back: &Value) -> bool {
    use Value::{FloatMatrix, Floats, IntegerMatrix, Integers};
    let (Floats(new) | FloatMatrix { elements: new, .. }) = back else { return sent == back };
    let new = new.iter().map(|number| number.to_bits());
    match sent {
        Floats(old) | FloatMatrix { elements: old, .. } => old.iter().map(|it| it.to_bits()).eq(new),
        Integers(old) | IntegerMatrix { elements: old, .. } => {
            old.iter().map(|it| (*it as f64).to_bits()).eq(new)
        }
        _ => false,
    }
}

fn result_type(py: Python, (kind, count): (String, u32)) -> PyResult<ResultType> {
    Ok(match kind.as_str() {
        "auto" => ResultType::Auto,
        "int" => ResultType::Integer,
        "float" => ResultType::Float,
        "str" => ResultType::String,
        "bytes[]" => ResultType::Bytes(count),
        "int[]" => ResultType::Integers(count),
        "float[]" => ResultType::Floats(count),
        _ => return Err(bad_argument(py, &format!("there is no result type {kind:?}"))),
    })
}

fn seconds(py: Python, number: f64, name: &str) -> PyResult<Duration> {
    Duration::try_from_secs_f64(number)
        .map_err(|_| bad_argument(py, &format!("the {name} is {number}; give a positive number of seconds")))
}
