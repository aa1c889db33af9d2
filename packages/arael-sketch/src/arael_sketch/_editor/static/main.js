import { startConsole } from "./console.js";
import { startFiles } from "./files.js";
import { connect } from "./link.js";
import { startPainting } from "./paint/scene.js";
import { startPointer } from "./pointer.js";
import { applySettings } from "./settings.js";
import { startSidebar } from "./sidebar.js";
import { startStatus } from "./status.js";
import { startToolbar } from "./toolbar.js";

startToolbar();
startSidebar();
startStatus();
startConsole();
startFiles();
applySettings();
startPainting();
startPointer();
connect();
