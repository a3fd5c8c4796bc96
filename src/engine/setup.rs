//! What a session starts from, and each part's share of it.

use std::sync::Arc;
use std::time::Duration;

use crate::base::text;
use crate::ims::profile::{Profile, Sqn};
use crate::journal::{self, Header, Origin, PCSCF, StepId, UE};
use crate::pcscf::Ports;
use crate::scenario::record::changed_settings;
use crate::scenario::{Scenario, StepKind};
use crate::sigcomp::Params;
use crate::sigcomp::compress::Program;
use crate::sigcomp::endpoint::{Config, Sharing};
use crate::{fault, outbox, procedure};

#[derive(Clone)]
pub struct Setup {
    pub scenario: Arc<Scenario>,
    pub profile: Arc<Profile>,
    pub header: Header,
    /// Whether each message waits for an operator.
    pub attended: bool,
    /// For each awaited message, in place of the usual time.
    pub timeout: Option<Duration>,
    /// By step.
    pub faults: Vec<(String, fault::Spec)>,
    pub ports: Ports,
    /// For the first AKA challenge.
    pub sqn: Sqn,
    /// Lines for the top of the ladder.
    pub notes: Vec<String>,
    /// Without it, the network is the simulated one.
    pub relay: Option<super::RelaySetup>,
    /// The search that follows the scenario's steps.
    pub fuzz: Option<crate::fuzzer::Settings>,
}

impl Setup {
    pub(super) fn is_built_in(&self) -> bool {
        self.header.origin == Origin::BuiltIn
    }

    pub(super) fn run(&self) -> journal::Run {
        journal::Run {
            // The steps of a relayed run are found as those of a capture are.
            outline: if self.relay.is_some() { String::new() } else { procedure::outline(&self.scenario) },
            attended: self.attended,
            settings: changed_settings(&self.profile, |_| true),
            has_own_keys: self.profile.has_own_keys(),
        }
    }

    pub(super) fn sigcomp(&self) -> Config {
        let sigcomp = &self.profile.sigcomp;
        let sms = sigcomp.sms.unwrap_or(sigcomp.rules.state_memory());
        let params = Params { dms: sigcomp.dms, sms, cpb: sigcomp.cpb as u16, version: sigcomp.version };
        Config {
            sharing: if sigcomp.shared { Sharing::Accept } else { Sharing::Off },
            ..Config::new(PCSCF, UE, params)
        }
    }

    pub(super) fn outbox(&self) -> Result<outbox::Settings, String> {
        let program = self.profile.sigcomp.program.as_deref().map(|name| {
            let unknown = || text::unknown("sigcomp.program", name, Program::ALL.map(Program::name));
            Program::ALL.into_iter().find(|program| program.name() == name).ok_or_else(unknown)
        });
        Ok(outbox::Settings { profile: Arc::clone(&self.profile), program: program.transpose()? })
    }

    pub(super) fn procedure(&self) -> procedure::Setup {
        procedure::Setup {
            scenario: Arc::clone(&self.scenario),
            profile: Arc::clone(&self.profile),
            attended: self.attended,
            needs_person: self.attended && !self.is_built_in(),
            timeout: self.timeout,
            faults: self.faults.clone(),
        }
    }

    pub(super) fn message_steps(&self) -> Vec<StepId> {
        let steps = self.scenario.steps.iter().enumerate();
        steps
            .filter(|(_, it)| matches!(it.kind, StepKind::Send(_) | StepKind::Expect(_)))
            .map(|(at, _)| StepId(at))
            .collect()
    }
}
