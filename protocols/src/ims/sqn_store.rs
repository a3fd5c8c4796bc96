//! Each subscriber's next sequence number, kept between runs: a SIM refuses one that it has seen.

use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use sha1::{Digest, Sha1};

use super::profile::{Profile, Sqn};
use crate::base::file;
use crate::base::source::Source;

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Stored {
    format: u32,
    private_id: String,
    next: Sqn,
}

/// One subscriber's file.
#[derive(Clone, Debug)]
pub struct SqnStore {
    folder: PathBuf,
    private_id: String,
    lowest: Sqn,
}

impl SqnStore {
    /// `state_dir` is normally [`file::state_dir`].
    pub fn new(state_dir: &Path, profile: &Profile) -> Self {
        Self { folder: state_dir.join("sqn"), private_id: profile.private_id.clone(), lowest: profile.sqn }
    }

    /// Named by a hash, as an identity may hold any character.
    fn path(&self) -> PathBuf {
        self.folder.join(format!("{}.toml", hex::encode(&Sha1::digest(&self.private_id)[..8])))
    }

    /// The number for the next challenge. A lost or damaged file costs one resynchronisation.
    pub fn load(&self) -> Sqn {
        let stored = Source::read(&self.path()).and_then(|source| source.toml::<Stored>(FORMAT));
        stored.map_or(self.lowest, |stored| stored.next.max(self.lowest))
    }

    pub fn save(&self, next: Sqn) -> Result<(), String> {
        fs::create_dir_all(&self.folder)
            .map_err(|error| format!("cannot create {}: {error}", self.folder.display()))?;
        let stored = Stored { format: FORMAT, private_id: self.private_id.clone(), next };
        file::write_whole(&self.path(), toml::to_string(&stored).map_err(|error| error.to_string())?.as_bytes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_of_format_1_is_found_by_its_name_and_read() {
        let samples = crate::base::in_repository("tests/formats/state-1");
        assert_eq!(
            SqnStore::new(&samples, &Profile::with(&["private_id=kept@example.org"])).load().to_string(),
            "0x1240"
        );
    }

    #[test]
    fn each_subscriber_goes_on_from_the_higher_of_the_file_and_the_profile() {
        let folder = tempfile::tempdir().unwrap();
        let store = |set: &[&str]| SqnStore::new(folder.path(), &Profile::with(set));
        store(&[]).save(Sqn::FIRST.next()).unwrap();
        let next = |set: &[&str]| store(set).load().to_string();
        assert_eq!([next(&[]), next(&["sqn=0x100"]), next(&["private_id=../other"])], ["0x40", "0x100", "0x20"]);
        fs::write(store(&[]).path(), "damaged").unwrap();
        assert_eq!(next(&[]), "0x20");
    }
}
