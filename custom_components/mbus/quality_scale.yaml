# A self-assessment. Home Assistant has not reviewed this integration.
rules:
  # Bronze
  action-setup: done
  appropriate-polling: done
  brands:
    status: done
    comment: The icon ships in brand/, as custom integrations do.
  common-modules: done
  config-flow: done
  config-flow-test-coverage: done
  dependency-transparency:
    status: done
    comment: The one requirement is serialx, which Home Assistant itself uses.
  docs-actions: done
  docs-conditions:
    status: exempt
    comment: It has no conditions.
  docs-high-level-description: done
  docs-installation-instructions: done
  docs-removal-instructions: done
  docs-triggers:
    status: exempt
    comment: It has no triggers.
  entity-event-setup: done
  entity-unique-id: done
  has-entity-name: done
  runtime-data: done
  test-before-configure: done
  test-before-setup:
    status: exempt
    comment: >-
      Set-up does not wait for the bus, by design. Entities are unavailable until
      their meter answers, and the port is tried again until it opens.
  unique-config-entry: done

  # Silver
  action-exceptions: done
  config-entry-unloading: done
  docs-configuration-parameters: done
  docs-installation-parameters: done
  entity-unavailable: done
  integration-owner:
    status: todo
    comment: No code owner is named until the repository is public.
  log-when-unavailable: done
  parallel-updates: done
  reauthentication-flow:
    status: exempt
    comment: M-Bus has no credentials.
  test-coverage: done

  # Gold
  devices: done
  diagnostics: done
  discovery:
    status: done
    comment: >-
      Radio sticks, by USB. Wired adapters use generic serial chips, and gateways
      announce nothing that says M-Bus.
  discovery-update-info:
    status: exempt
    comment: Nothing is discovered on the network.
  docs-data-update: done
  docs-examples: done
  docs-known-limitations: done
  docs-supported-devices: done
  docs-supported-functions: done
  docs-troubleshooting: done
  docs-use-cases: done
  dynamic-devices:
    status: exempt
    comment: >-
      Meters do not announce themselves, and a scan takes a minute of the bus. Add
      meter finds them with no reload, and new readings appear by themselves.
  entity-category: done
  entity-device-class: done
  entity-disabled-by-default: done
  entity-translations: done
  exception-translations: done
  icon-translations: done
  reconfiguration-flow: done
  repair-issues: done
  stale-devices:
    status: done
    comment: >-
      A silent meter may return, so the user removes it by deleting its subentry.

  # Platinum
  async-dependency: done
  inject-websession:
    status: exempt
    comment: It makes no HTTP requests.
  strict-typing: done
