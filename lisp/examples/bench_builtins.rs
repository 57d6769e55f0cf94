//! Times the same builtins on the scoped and the unscoped API, as Lisp calls them. Build it with `--release`.

use std::time::Instant;

use lisp::Options;
use lisp::io::load_text;

/// The bodies are the same text on either API.
macro_rules! builtins {
    ($add:literal $midpoint:literal $sum:literal $slots:literal $map:literal) => {
        /// Adds A and B.
        #[builtin($add)]
        fn add(a: f64, b: f64) -> f64 {
            a + b
        }

        /// Returns a new vector between the float vectors A and B.
        #[builtin($midpoint)]
        fn midpoint(vm: &Vm, a: Value, b: Value) -> Option<Value> {
            let (a, b) = (a.as_floats()?, b.as_floats()?);
            Some(vm.float_vector(&[0, 1, 2].map(|axis| (a[axis].get() + b[axis].get()) / 2.0)))
        }

        /// Adds the first elements of the float vectors in POINTS.
        #[builtin($sum)]
        fn sum(points: Value) -> Option<f64> {
            points.elements().map(|point| Some(point.as_floats()?.first()?.get())).sum()
        }

        /// Lists the second and third slots of OBJECT.
        #[builtin($slots)]
        fn slots(vm: &Vm, object: Value) -> Value {
            vm.list(&[object.slot(1), object.slot(2)])
        }

        /// Lists the results of FUNCTION on ITEMS.
        #[builtin($map)]
        fn map(vm: &Vm, function: Function, items: Value) -> Result<Value> {
            let mut results = ListBuilder::new(vm);
            items.elements().try_for_each(|item| results.push(vm.call(function.value(), &[item])?))?;
            Ok(results.finish())
        }
    };
}

mod unscoped {
    use lisp::{Function, ListBuilder, Result, Value, Vm, builtin};
    builtins!("unscoped-add" "unscoped-midpoint" "unscoped-sum" "unscoped-slots" "unscoped-map");
}

mod scoped {
    use lisp::scoped::{Function, ListBuilder, Result, Value, Vm, builtin};
    builtins!("scoped-add" "scoped-midpoint" "scoped-sum" "scoped-slots" "scoped-map");
}

const DATA: &str = "(setq point #f(1 2 3) points (make-list 20 :initial-element point) frame (make-coords))";
const CASES: [(&str, &str); 5] = [
    ("add", "1.5 2.5"),
    ("midpoint", "point point"),
    ("sum", "points"),
    ("slots", "frame"),
    ("map", "#'(lambda (x) x) points"),
];
const CALLS: u32 = 2_000;
const ROUNDS: usize = 1_000;

fn main() -> std::io::Result<()> {
    Options::default().run(|vm| {
        let run = |text: &str| load_text(vm, "bench.l", text.as_bytes()).expect("the benchmark runs");
        run(DATA);
        println!("builtin   unscoped ns  scoped ns  ratio");
        for (name, arguments) in CASES {
            let loops = ["unscoped", "scoped"]
                .map(|api| run(&format!("#'(lambda () (dotimes (i {CALLS}) ({api}-{name} {arguments})))")));
            let mut best = [f64::INFINITY; 2];
            for side in (0..2 * ROUNDS).map(|turn| turn % 2) {
                let start = Instant::now();
                vm.call(loops[side], &[]).expect("the benchmark runs");
                best[side] = best[side].min(start.elapsed().as_secs_f64() * 1e9 / f64::from(CALLS));
            }
            println!("{name:9} {:11.1} {:10.1} {:6.2}", best[0], best[1], best[1] / best[0]);
        }
    })
}
