maker: [KDN, VIP, ECM]
medium: any_water
version: [01, 05] # 05 is the Ecomess Picoflux.
source: wmbusmeters' drivers
# The standard's "alarm" is a leak. Bits 5 and 6 only give its size.
status_codes:
  03: {01: busy, 02: application_error, 03: leak}
