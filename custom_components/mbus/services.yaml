# Numbers have text selectors: a number input drops the comma in English, so 0,2 gives 2.

read_meter:
  fields:
    device_id: &meter
      required: true
      selector: &meter_selector
        device:
          integration: mbus
          # Leaves out the bus's own device, which has no button.
          entity:
            domain: button

scan:
  fields:
    config_entry_id: &bus
      required: true
      selector: &bus_selector
        config_entry:
          integration: mbus
    method:
      default: both
      selector:
        select:
          translation_key: method
          options: [auto, both, secondary, primary]
    first_address:
      default: "0"
      selector:
        text:
    last_address:
      default: "250"
      selector:
        text:

reset_partial_counter:
  fields:
    device_id: *meter
    counter:
      required: true
      selector:
        select:
          translation_key: counter
          options: ["1", "2"]

application_reset:
  fields:
    device_id: *meter
    subcode:
      selector:
        text:

set_primary_address:
  fields:
    device_id: *meter
    address:
      required: true
      selector:
        text:

assign_addresses:
  fields:
    config_entry_id: *bus

set_baud_rate:
  fields:
    device_id:
      selector: *meter_selector
    config_entry_id:
      selector: *bus_selector
    baudrate:
      required: true
      selector:
        select:
          translation_key: baudrate
          options: ["300", "600", "1200", "2400", "4800", "9600", "19200", "38400"]

set_tariff:
  fields:
    device_id:
      selector: *meter_selector
    config_entry_id:
      selector: *bus_selector
    tariff:
      required: true
      selector:
        text:

send_command:
  fields:
    device_id: *meter
    ci:
      required: true
      example: '"51"'
      selector:
        text:
    data:
      example: 04 6D 1E 09 54 3C
      selector:
        text:
    read:
      default: false
      selector:
        boolean:

import_history:
  fields:
    device_id: *meter
    leave_out_running_month:
      selector:
        boolean:

continue_statistics:
  fields:
    entity_id:
      required: true
      selector:
        entity:
          integration: mbus
          domain: sensor
    statistic_id:
      required: true
      selector:
        statistic:
    replace_on_dashboard:
      default: false
      selector:
        boolean:
    keep_spikes_and_falls:
      default: false
      selector:
        boolean:

get_readings:
  fields:
    config_entry_id: *bus
    date:
      example: "2026-12-31"
      selector:
        date:
    # A datetime selector would send 00:00 for a picked day, which is that day's start.
    at:
      example: "2026-12-31 14:30"
      selector:
        text:

enter_reading:
  fields:
    device_id: *meter
    value:
      required: true
      selector:
        text:
    at:
      required: true
      example: "2026-12-31"
      selector:
        date:
    key:
      example: energy_export
      selector:
        text:
    id:
      example: "63015520"
      selector:
        text:

get_statement:
  fields:
    start: &day
      required: true
      example: "2026-12-31"
      selector:
        date:
    end: *day
    config_entry_id:
      selector: *bus_selector
    area_id:
      selector:
        area:
    tariffs:
      default: false
      selector:
        boolean:

export_readings:
  fields:
    start: *day
    end: *day
    step:
      required: true
      example: month
      selector:
        select:
          translation_key: step
          options: [quarter_hour, day, month]
    config_entry_id:
      selector: *bus_selector
    area_id:
      selector:
        area:

get_meter_list:
  fields:
    config_entry_id: *bus

set_meter_list:
  fields:
    config_entry_id: *bus
    text:
      required: true
      example: "ID;Name;Area\n63015520;Cold water;Flat 1"
      selector:
        text:
          multiline: true
    apply:
      default: false
      selector:
        boolean:

reload_profiles:
  fields: {}
