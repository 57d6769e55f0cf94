//! The arithmetic of coordinate frames. Their methods are in `coordinates.l`.

use std::array::from_fn;

use super::operands::{Matrix, Vector, same_length};
use super::rotations::Rotation;
use crate::{Error, ErrorKind, FromLisp, NIL, Result, Value, Vm, builtin, builtin_class, initializer, sym};

builtin_class!(COORDINATES, "geo:coordinates", "propertied-object", "geo:rot geo:pos");

initializer!(|vm| {
    let text = vm.string("A frame in two or three dimensions: a rotation matrix `rot` and a position `pos`.");
    COORDINATES.get().value().set_slot(0, vm.list(&[vm.cons(sym!(":documentation"), text)]));
    Ok(())
});

const ROT: usize = 1;
const POS: usize = 2;

/// The rotation and position of a `coordinates`, read out of its slots.
#[derive(Clone, Copy)]
struct Pose {
    dimension: usize,
    rotation: Rotation,
    position: [f64; 3],
}

#[inline(always)]
fn parts(frame: Value) -> Result<(Matrix, Vector)> {
    if !coordinates_p(frame) {
        return Err(Error::expected(ErrorKind::TYPE_MISMATCH, frame).because("coordinates are needed"));
    }
    Ok((frame.slot(ROT).to()?, frame.slot(POS).to()?))
}

#[inline(always)]
fn padded(vector: Vector) -> [f64; 3] {
    from_fn(|index| vector.cells.get(index).map_or(0.0, |cell| cell.get()))
}

impl FromLisp for Pose {
    #[inline(always)]
    fn from_lisp(frame: Value) -> Result<Pose> {
        let (rot, pos) = parts(frame)?;
        Ok(Pose { dimension: pos.len(), rotation: Rotation::read(rot, pos.len())?, position: padded(pos) })
    }
}

impl Pose {
    #[inline(always)]
    fn apply(self, point: [f64; 3]) -> [f64; 3] {
        let turned = self.rotation.apply(point);
        from_fn(|index| turned[index] + self.position[index])
    }

    #[inline(always)]
    fn then(self, inner: Pose) -> Result<Pose> {
        same_length(self.dimension, inner.dimension)?;
        Ok(Pose { rotation: self.rotation * inner.rotation, position: self.apply(inner.position), ..self })
    }

    /// Stores into the matrix and vector of `result`, or makes new coordinates.
    #[inline(always)]
    fn write(self, vm: &Vm, result: Option<Value>) -> Result<Value> {
        let result = result.filter(|result| result.is_true());
        let result = result.map_or_else(|| blank(vm, self.dimension), Ok)?;
        let (rot, pos) = parts(result)?;
        same_length(pos.len(), self.dimension)?;
        self.rotation.write(vm, Some(rot), self.dimension)?;
        pos.filled(self.position);
        Ok(result)
    }
}

/// New coordinates that are all zeros.
fn blank(vm: &Vm, dimension: usize) -> Result<Value> {
    let (rot, pos) = (Matrix::result(vm, None, dimension, dimension)?, Vector::result(vm, None, dimension)?);
    vm.record(COORDINATES.get(), &[NIL, rot.value, pos.value])
}

/// Whether OBJECT is an instance of `coordinates` or of a subclass.
///
///     (coordinates-p (make-cascoords)) => t
#[builtin("geo:coordinates-p")]
fn coordinates_p(object: Value) -> bool {
    object.is_instance_of(COORDINATES.get())
}

/// Returns the frame INNER, which is given relative to the frame OUTER, as OUTER's parent sees it. It goes
/// in the coordinates RESULT if they are given.
///
///     (send (transform-coords (coords :pos #f(1 0 0)) (coords :pos #f(0 2 0))) :pos) => #f(1.0 2.0 0.0)
#[builtin("geo:transform-coords")]
fn transform_coords(vm: &Vm, outer: Pose, inner: Pose, result: Option<Value>) -> Result<Value> {
    outer.then(inner)?.write(vm, result)
}

/// Returns new coordinates that are the product of FIRST and OTHERS, as by `transform-coords`.
///
///     (let ((step (coords :pos #f(1 0 0)))) (send (transform-coords* step step step) :pos)) => #f(3.0 0.0 0.0)
#[builtin("geo:transform-coords*")]
fn transform_all(vm: &Vm, first: Pose, others: &[Value]) -> Result<Value> {
    others.iter().try_fold(first, |outer, inner| outer.then(inner.to()?))?.write(vm, None)
}

/// Returns new coordinates that coincide with the world.
#[builtin("geo::origin")]
fn origin(vm: &Vm, dimension: usize) -> Result<Value> {
    Pose { dimension, rotation: Rotation::IDENTITY, position: [0.0; 3] }.write(vm, None)
}

/// Copies the rotation and position of FRAME to RESULT, or to new coordinates.
#[builtin("geo::copy-frame")]
fn copy_frame(vm: &Vm, frame: Pose, result: Option<Value>) -> Result<Value> {
    frame.write(vm, result)
}

/// Returns the inverse of FRAME, in RESULT if it is given.
#[builtin("geo::invert-frame")]
fn invert_frame(vm: &Vm, frame: Pose, result: Option<Value>) -> Result<Value> {
    let rotation = frame.rotation.transposed();
    Pose { rotation, position: rotation.apply(frame.position).map(|it| 0.0 - it), ..frame }.write(vm, result)
}

/// Returns POINT, which is given in FRAME, as FRAME's parent sees it, in RESULT if it is given.
#[builtin("geo::transform-vector")]
fn transform_vector(vm: &Vm, frame: Pose, point: Vector, result: Option<Vector>) -> Result<Vector> {
    same_length(frame.dimension, point.len())?;
    Ok(Vector::result(vm, result, point.len())?.filled(frame.apply(padded(point))))
}

/// Undoes `transform-vector`.
#[builtin("geo::inverse-transform-vector")]
fn inverse_transform_vector(vm: &Vm, frame: Pose, point: Vector, result: Option<Vector>) -> Result<Vector> {
    same_length(frame.dimension, point.len())?;
    let offset = from_fn(|index| padded(point)[index] - frame.position[index]);
    Ok(Vector::result(vm, result, point.len())?.filled(frame.rotation.transposed().apply(offset)))
}

/// Signals an error unless ROT and POS can be the rotation and position of one frame.
#[builtin("geo::check-frame")]
fn check_frame(rot: Matrix, pos: Vector) -> Result<()> {
    Rotation::read(rot, pos.len()).map(drop)
}
