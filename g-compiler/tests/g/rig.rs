//! A runtime with a fake robot around it.

use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use g_compiler::{Source, compile};
use m_machine::{Environment, ExternFunction, Limits, Runtime, Signature, TaskInfo, Value};

const GRAVITY: f64 = 5.0;
/// Joint 1 touches the table at this angle.
pub const TABLE: f64 = 0.05;

#[derive(Default)]
pub struct Robot {
    pub angles: [f64; 6],
    velocities: [f64; 6],
    pub notes: Vec<i64>,
    pub emitted: Vec<(String, Value)>,
    pub failures: Vec<TaskInfo>,
    pub late_returns: Vec<String>,
    gate_is_open: bool,
}

#[derive(Clone, Default)]
struct Fake(Arc<(Mutex<Robot>, Condvar)>);

impl Fake {
    fn robot(&self) -> MutexGuard<'_, Robot> {
        self.0.0.lock().unwrap()
    }

    /// Each `set_torque` moves its joint on by a millisecond, so results do not depend on the clock.
    fn call(&self, symbol: &str, arguments: &mut [Value]) -> Result<Value, String> {
        use Value::*;
        let mut robot = self.robot();
        match (symbol, arguments) {
            ("read_angle", &mut [Int(joint)]) => return Ok(Float(robot.angles[joint as usize])),
            ("read_velocity", &mut [Int(joint)]) => return Ok(Float(robot.velocities[joint as usize])),
            ("read_contact", []) => return Ok(Float(5000.0 * (robot.angles[1] - TABLE).max(0.0))),
            ("set_torque", &mut [Int(joint), Float(torque)]) => {
                let joint = joint as usize;
                robot.velocities[joint] += 0.001 * (torque - GRAVITY - 4.0 * robot.velocities[joint]) / 0.2;
                robot.angles[joint] += 0.001 * robot.velocities[joint];
            }
            ("set_angle", &mut [Int(joint), Float(angle)]) => robot.angles[joint as usize] = angle,
            ("set_angles", [Floats(angles)]) => robot.angles.copy_from_slice(angles),
            ("count_up", [Floats(vector)]) => {
                vector.iter_mut().zip(1..).for_each(|(it, n)| *it += f64::from(n))
            }
            ("strlen", [Text(text)]) => return Ok(Int(text.len() as i64)),
            ("Version", []) => return Ok(Text(b"1.0".into())),
            ("note", &mut [Int(note)]) => robot.notes.push(note),
            ("block", []) => drop(self.0.1.wait_while(robot, |robot| !robot.gate_is_open)),
            (_, arguments) => return Err(format!("refused {arguments:?}")),
        }
        Ok(Int(0))
    }
}

impl Environment for Fake {
    fn resolve(&self, symbol: &str, declared: &Signature) -> Result<ExternFunction, String> {
        if symbol == "missing" {
            return Err(format!("there is no such {declared}"));
        }
        let (fake, symbol) = (self.clone(), symbol.to_owned());
        Ok(Arc::new(move |arguments, clearance| {
            let result = fake.call(&symbol, arguments);
            if !clearance.holds() {
                fake.robot().late_returns.push(symbol.clone());
            }
            result
        }))
    }

    fn emit(&self, topic: &str, value: &Value) {
        self.robot().emitted.push((topic.into(), value.clone()));
    }

    fn task_failed(&self, task: &TaskInfo) {
        self.robot().failures.push(task.clone());
    }
}

pub struct Rig {
    pub runtime: Runtime,
    fake: Fake,
}

impl Rig {
    pub fn new(program: &str) -> Self {
        Self::with_limits(program, Limits::default())
    }

    pub fn with_limits(program: &str, limits: Limits) -> Self {
        let fake = Fake::default();
        let rig = Self { runtime: Runtime::new(fake.clone(), limits).unwrap(), fake };
        rig.run("(defextern void note ((int n))) (defextern void block ())");
        rig.run(program);
        rig
    }

    /// Compiles against what is loaded, and loads.
    pub fn eval(&self, text: &str) -> Result<Value, String> {
        let code = compile(&Source::new("test.g", text), Some(&self.runtime.interface()));
        self.runtime.load(&code.map_err(|errors| errors.to_string())?).map_err(|error| error.to_string())
    }

    #[track_caller]
    pub fn run(&self, text: &str) -> Value {
        self.eval(text).unwrap_or_else(|error| panic!("{text}\n{error}"))
    }

    /// Checks that each form gives the value beside it.
    #[track_caller]
    pub fn check(&self, cases: &[(&str, Value)]) {
        let wrong = cases.iter().filter_map(|(text, expected)| match self.eval(text) {
            Ok(value) if value == *expected => None,
            Ok(value) => Some(format!("{text}\n  gave {value:?}, not {expected:?}")),
            Err(error) => Some(format!("{text}\n  {error}")),
        });
        let wrong: Vec<_> = wrong.collect();
        assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    }

    /// Checks that each form fails with a message that holds the text beside it.
    #[track_caller]
    pub fn check_errors(&self, cases: &[(&str, &str)]) {
        let results = cases.iter().map(|(text, expected)| (text, expected, self.eval(text)));
        let wrong =
            results.filter(|(_, expected, result)| !result.as_ref().is_err_and(|it| it.contains(**expected)));
        let wrong: Vec<_> =
            wrong.map(|(text, expected, got)| format!("{text}\n  {got:?} lacks {expected:?}")).collect();
        assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    }

    pub fn robot(&self) -> MutexGuard<'_, Robot> {
        self.fake.robot()
    }

    /// Lets every call of `block` return.
    pub fn open_gate(&self) {
        self.robot().gate_is_open = true;
        self.fake.0.1.notify_all();
    }

    pub fn task(&self, name: &str) -> TaskInfo {
        self.runtime.tasks().into_iter().rfind(|task| &*task.name == name).expect("the task is listed")
    }

    /// Waits until the task has begun `count` more cycles.
    #[track_caller]
    pub fn await_cycles(&self, name: &str, count: u64) {
        let before = self.task(name).cycles;
        wait_for(|| self.task(name).cycles >= before + count);
    }
}

#[track_caller]
pub fn wait_for(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(60), "the condition never held");
        std::thread::sleep(Duration::from_millis(2));
    }
}
