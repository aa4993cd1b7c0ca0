# A heat meter without a maker's code. Its only totals say "during error".
maker: none
medium: heat
version: 52
needs: {quantity: energy, tariff: 0, storage: 0, count: 1}
source: A real telegram, in which the power fits the flow and the temperatures
rules:
  - when: {quantity: [energy, volume, volume_flow, power], function: during_error}
    then: {function: instantaneous}
