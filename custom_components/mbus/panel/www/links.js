// Addresses within Home Assistant, whose frontend follows a link without a reload.

export const INTEGRATION = "/config/integrations/integration/mbus";

export const getViewUrl = (view, key) => `/mbus/${view}${key ? `/${key}` : ""}`;
export const getDeviceUrl = (meter) => `/config/devices/device/${meter.key}`;

/** A meter's settings have no address, but the list that opens them can be searched. */
export const getSettingsUrl = (meter) =>
  `${INTEGRATION}?search=${encodeURIComponent(meter.name)}#config_entry=${meter.bus}`;
