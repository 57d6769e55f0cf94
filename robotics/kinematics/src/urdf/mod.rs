//! The links and joints of a URDF text. No mesh, included file or `xacro` command is opened.

mod tree;
mod xml;

pub use tree::{Tree, moves};
pub use urdf_rs::{Joint, JointType, Robot};

const MOST_LINKS: usize = 5000;

/// The error says what is wrong, as the end of a sentence about the file.
pub fn parse(text: &str) -> Result<Robot, String> {
    let text = xml::kinematics_only(text)?;
    if text.matches("</link>").count().max(text.matches("</joint>").count()) > MOST_LINKS {
        return Err(format!("it has more than {MOST_LINKS} links or joints"));
    }
    urdf_rs::read_from_string(&text).map_err(|error| format!("a link or joint is not valid URDF ({error})"))
}
