//! The packaged crate holds all that the program needs.

use std::path::Path;
use std::process::Command;

use crate::common::finish;

#[test]
#[ignore = "needs tar, and builds the crate once more"]
fn installed_from_the_packaged_crate_it_runs_a_procedure_in_an_empty_folder() {
    let (folder, empty) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    // A target folder of its own, so that the program under test is not replaced. It is kept for the next run.
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    let succeed = |command: &mut Command| {
        let ended = finish(command, b"");
        assert_eq!(ended.code, 0, "{ended:?}");
        ended.stdout
    };
    let cargo = || Command::new(env!("CARGO"));
    let name = concat!(env!("CARGO_PKG_NAME"), "-", env!("CARGO_PKG_VERSION"));
    let package = ["package", "--locked", "--no-verify", "--allow-dirty", "--target-dir"];
    succeed(cargo().args(package).arg(folder.path()).current_dir(env!("CARGO_MANIFEST_DIR")));
    succeed(Command::new("tar").args(["xzf", &format!("package/{name}.crate")]).current_dir(folder.path()));
    let install = ["install", "--locked", "--debug", "--path", name, "--root", "root", "--target-dir"];
    succeed(cargo().args(install).arg(target.join("installed")).current_dir(folder.path()));
    let mut installed = Command::new(folder.path().join("root/bin/sigladder"));
    assert!(succeed(installed.args(["run", "ue-sc-b-1-aka"]).current_dir(empty.path())).contains("PASS"));
}
