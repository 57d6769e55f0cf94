//! An arm on the page: its chain of joints, and their latest values.

use std::sync::Mutex;

use serde_json::{Value as Json, json};
use unixio::lock;

/// Samples a second of an arm's measured joints.
pub const ARM_RATE: f64 = 60.0;

#[derive(Clone, Copy, PartialEq)]
pub enum JointKind {
    Revolute,
    Prismatic,
    Fixed,
}

/// Its frame is relative to the joint before it, in millimetres.
#[derive(Clone)]
pub struct Joint {
    pub name: String,
    pub kind: JointKind,
    pub position: [f64; 3],
    pub rotation: [f64; 9],
    pub axis: [f64; 3],
    /// For a joint that copies another: that one's index, a multiplier, a bias, and the value that its frame
    /// already includes.
    pub mimic: Option<[f64; 4]>,
}

pub struct Arm {
    name: String,
    is_measured: bool,
    pose: Mutex<Pose>,
}

#[derive(Clone)]
struct Pose {
    chain: Vec<Joint>,
    /// One for each joint that moves by itself, in radians or millimetres.
    values: Vec<f64>,
    /// Why the values are not the arm's present ones.
    trouble: Option<String>,
}

impl Arm {
    pub fn new(name: String, chain: Vec<Joint>, values: Vec<f64>, is_measured: bool) -> Arm {
        let trouble = is_measured.then(|| "no measurement yet".into());
        Arm { name, is_measured, pose: Mutex::new(Pose { chain, values, trouble }) }
    }

    pub fn follow_model(&self, chain: Vec<Joint>, values: Vec<f64>) {
        let mut pose = lock(&self.pose);
        pose.chain = chain;
        if !self.is_measured {
            pose.values = values;
        }
    }

    /// Takes joint values in the target's units, radians and metres.
    pub(crate) fn measure(&self, measured: &[f64]) {
        let mut pose = lock(&self.pose);
        let moving =
            pose.chain.iter().filter(|joint| joint.kind != JointKind::Fixed && joint.mimic.is_none());
        let scales = moving.map(|joint| if joint.kind == JointKind::Prismatic { 1000.0 } else { 1.0 });
        let wanted = scales.clone().count();
        let values: Vec<f64> = scales.zip(measured).map(|(scale, value)| scale * value).collect();
        if values.len() == wanted && values.iter().all(|value| value.is_finite()) {
            (pose.values, pose.trouble) = (values, None);
        } else {
            pose.trouble = Some(format!("the measurement is not {wanted} finite numbers"));
        }
    }

    pub(crate) fn lose_track(&self, why: String) {
        lock(&self.pose).trouble = Some(why);
    }

    /// What seldom changes, and what changes with each move.
    pub(crate) fn report(&self) -> (Json, Json) {
        let Pose { chain, values, trouble } = lock(&self.pose).clone();
        let describe = |Joint { name, kind, position, rotation, axis, mimic }| {
            let kind = match kind {
                JointKind::Revolute => "revolute",
                JointKind::Prismatic => "prismatic",
                JointKind::Fixed => "fixed",
            };
            json!({
                "name": name, "kind": kind, "position": position, "rotation": rotation, "axis": axis,
                "mimic": mimic,
            })
        };
        let chain: Vec<Json> = chain.into_iter().map(describe).collect();
        let arm =
            json!({ "name": self.name, "measured": self.is_measured, "chain": chain, "trouble": trouble });
        (arm, json!(values))
    }
}
