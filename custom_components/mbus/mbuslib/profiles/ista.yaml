maker: IST
medium: any_water
source: Real telegrams of working meters, which all set bit 1
notices: undocumented_flag
rules:
  - when: {header: 01 FD 17}
    then: {faults: {1: undocumented_flag}}
