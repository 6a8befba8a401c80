"""Runs in Home Assistant's environment, given a folder and a broker's port. Answers each line with what it shows."""

import asyncio
import json
import logging
import sys
from pathlib import Path

from homeassistant import bootstrap, config_entries, const, core, loader
from homeassistant.helpers import device_registry
from homeassistant.setup import async_setup_component


async def main(folder, port):
    Path(folder, "configuration.yaml").touch()
    hass = core.HomeAssistant(folder)
    loader.async_setup(hass)
    hass.config.skip_pip = True
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.config.components.update(["http", "file_upload"])  # so that no web server starts; only its pages need one
    assert await async_setup_component(hass, "mqtt", {})
    await hass.async_start()
    if not hass.config_entries.async_entries("mqtt"):
        flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
        flow = await hass.config_entries.flow.async_configure(flow["flow_id"], {"broker": "127.0.0.1", "port": port})
        assert flow["type"] == "create_entry", flow
    while await asyncio.to_thread(sys.stdin.readline):
        shown = {it.name: {"state": it.state, "id": it.entity_id, **it.attributes} for it in hass.states.async_all()}
        devices = sorted(it.name for it in device_registry.async_get(hass).devices.values())
        print(json.dumps({"version": const.__version__, "devices": devices, "entities": shown}), flush=True)
    await hass.async_stop()


logging.basicConfig(level=logging.WARNING, filename=f"{sys.argv[1]}/log", format="%(name)s: %(message)s")
logging.getLogger("homeassistant.helpers.frame").setLevel(logging.ERROR)  # its remarks on its own code
asyncio.run(main(sys.argv[1], int(sys.argv[2])))
