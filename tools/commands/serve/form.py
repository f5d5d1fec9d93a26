"""The left half of the page: the design, as forms."""

import asyncio
from functools import partial
from typing import Any

from nicegui import events, ui

from eegtwin.tools.commands.serve.draft import MAX_TEXT
from eegtwin.tools.commands.serve.fields import COMMON_KEYS, all_fields, field_for, section_of
from eegtwin.tools.commands.serve.uploads import MAX_UPLOAD_BYTES
from eegtwin.tools.commands.serve.workbench import Workbench
from eegtwin.tools.report.document import printable
from eegtwin.tools.scenario.paths import NAMED_PART_KEYS
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import InputError

_TYPING_PAUSE_MS = 150
_FIELD = "dense outlined stack-label hide-bottom-space no-error-icon"
_PLAIN_BUTTON = "flat dense no-caps"
_RECORDING = "recording.path"
_SINGULAR = {"rails": "rail", "loads": "load"}


class Form:
    """A field for each setting: the common ones first, then rails and loads, then the rest."""

    def __init__(self, bench: Workbench) -> None:
        self._bench, self._is_syncing = bench, False
        self._inputs: dict[str, ui.input | ui.select] = {}
        self._folds: dict[str, ui.expansion] = {}  # by the key of a table
        self._lists: dict[str, ui.element] = {}
        self._listed = {section: bench.draft.names(section) for section in NAMED_PART_KEYS}
        self._marked: set[str] = set()
        self._add_recording()
        with ui.element("section"):
            ui.label("Main settings").classes("heading")
            self._add_fields(list(COMMON_KEYS))
        for section in reversed(NAMED_PART_KEYS):
            self._add_named_tables(section)
        with ui.element("section"):
            ui.label("All other settings").classes("heading")
            self._add_other_tables()
        self.sync()

    def sync(self) -> None:
        """Show the draft's values, choices and mistakes."""
        bench, draft = self._bench, self._bench.draft
        self._is_syncing = True
        try:
            for section in NAMED_PART_KEYS:
                self._sync_list(section)
            for key, element in self._inputs.items():
                self._sync_value(key, element)
                if (mistake := bench.mistakes.get(key)) != element.error:
                    element.error = mistake and printable(mistake)
        finally:
            self._is_syncing = False
        for key in bench.mistakes.keys() - self._marked - set(COMMON_KEYS):
            if fold := self._folds.get(key.rpartition(".")[0]):
                fold.open()
        self._marked = set(bench.mistakes)
        name = field_for(_RECORDING).show(draft.value(_RECORDING))
        self._recording.text = printable(name) or "Synthetic EEG"
        self._synthetic.visible = bool(name)
        self._upload_error.text = printable(bench.mistakes.get(_RECORDING, ""))

    def _sync_value(self, key: str, element: ui.input | ui.select) -> None:
        draft, field = self._bench.draft, field_for(key)
        if isinstance(element, ui.input):
            element.value = printable(draft.text(key))
            return
        options = {one: printable(field.show(one)) or "default" for one in draft.choices(key)}
        value = list(draft.value(key)) if field.control == "choices" else draft.value(key)
        if options != element.options or value != element.value:
            element.set_options(options, value=value)

    def _add_fields(self, keys: list[str], prefix: str = "") -> None:
        with ui.element().classes("fields"):
            for key in keys:
                self._add_field(key, key.removeprefix(prefix))

    def _add_field(self, key: str, label: str) -> None:
        field, hint = field_for(key), field_for(key).hint
        element: ui.input | ui.select
        if field.control == "locked":
            element = ui.input(label).props("readonly")
            element.disable()
            hint = f"Set it in the scenario's file. {hint}"
        elif field.control == "text":
            example = field.show(field.example)
            element = ui.input(label, placeholder=example and f"such as {example}")
            element.props(f"debounce={_TYPING_PAUSE_MS} spellcheck=false autocomplete=off")
            element.props["maxlength"] = MAX_TEXT
        else:
            element = ui.select([], label=label, multiple=field.control == "choices")
            element.props("options-dense")
        element.props(_FIELD).classes(
            "wide" * (field.shape is not object and key != "sampler.channels")
        )
        element.props["hint"] = hint or None
        element.props["title"] = field.description
        element.props["data-key"] = key
        element.on_value_change(partial(self._entered, key))
        self._inputs[key] = element

    def _entered(self, key: str, event: events.ValueChangeEventArguments[Any]) -> None:
        if not self._is_syncing:
            self._bench.enter(key, event.value)

    def _add_other_tables(self) -> None:
        keys_by_section: dict[str, list[str]] = {}
        for key in all_fields():
            if key not in (*COMMON_KEYS, _RECORDING) and section_of(key) not in NAMED_PART_KEYS:
                keys_by_section.setdefault(section_of(key), []).append(key)
        for section, keys in sorted(keys_by_section.items(), key=lambda item: not item[0]):
            table = Scenario.model_fields[section].annotation if section else None
            caption = (
                (table.__doc__ or "").partition("\n")[0]
                if table
                else "The seed, and the applications that read the EEG."
            )
            with ui.expansion(section or "general", caption=caption).props("dense") as fold:
                self._add_fields(keys, f"{section}.")
            self._folds[section] = fold

    def _add_named_tables(self, section: str) -> None:
        def add() -> None:
            try:
                self._bench.add(section, name.value)
            except InputError as error:
                name.error = printable(str(error))
            else:
                name.value, name.error = "", None

        with ui.element("section"):
            ui.label(section.capitalize()).classes("heading")
            ui.label((Scenario.entry_type(section).__doc__ or "").partition("\n")[0]).classes(
                "caption"
            )
            self._lists[section] = ui.element()
            for one in self._listed[section]:
                self._add_named_table(section, one)
            with ui.element().classes("adder"):
                name = ui.input(f"Name of a new {_SINGULAR[section]}").props(_FIELD)
                name.on("keydown.enter", add)
                ui.button(f"Add {_SINGULAR[section]}", on_click=add).props("outline no-caps")

    def _add_named_table(self, section: str, name: str) -> None:
        prefix, pattern = f"{section}.{name}.", f"{section}.*."
        keys = [prefix + key.removeprefix(pattern) for key in all_fields() if pattern in key]
        with self._lists[section], ui.expansion(printable(name)).props("dense") as fold:
            self._add_fields(keys, prefix)
            remove = partial(self._bench.remove, section, name)
            ui.button(f"Remove this {_SINGULAR[section]}", on_click=remove).props(_PLAIN_BUTTON)
        self._folds[f"{section}.{name}"] = fold

    def _sync_list(self, section: str) -> None:
        """Add and remove tables, and leave the others alone, as the user may be typing in one."""
        names, listed = self._bench.draft.names(section), self._listed[section]
        for name in set(listed) - set(names):
            self._folds.pop(f"{section}.{name}").delete()
            for key in [key for key in self._inputs if key.startswith(f"{section}.{name}.")]:
                del self._inputs[key]
        for name in (name for name in names if name not in listed):
            self._add_named_table(section, name)
            self._folds[f"{section}.{name}"].open()
        self._listed[section] = names

    def _add_recording(self) -> None:
        def refuse(message: str) -> None:
            self._upload_error.text = printable(self._bench.uploads.without_folders(message))

        async def take(event: events.UploadEventArguments) -> None:
            upload.reset()
            try:
                await event.file.save(path := self._bench.uploads.new_path(event.file.name))
                await asyncio.to_thread(self._bench.uploads.check, path)
            except (InputError, OSError) as error:
                refuse(str(error))
            else:
                self._bench.use_recording(path)

        too_large = (
            f"An upload may have {MAX_UPLOAD_BYTES >> 20} MiB. Name a larger file with --eeg."
        )
        with ui.element("section"):
            ui.label("Recording").classes("heading")
            with ui.element().classes("recording"):
                self._recording = ui.label().classes("name")
                upload = ui.upload(
                    auto_upload=True,
                    max_file_size=MAX_UPLOAD_BYTES,
                    on_upload=take,
                    on_rejected=lambda: refuse(too_large),
                ).classes("unseen")
                # A browser opens its file dialog only from a click, so the server has no part.
                ui.button("Upload a recording", icon="upload").props("outline no-caps").on(
                    "click", js_handler=f"() => runMethod({upload.id}, 'pickFiles', [])"
                )
                self._synthetic = ui.button(
                    "Use synthetic EEG", on_click=lambda: self._bench.use_recording(None)
                ).props(_PLAIN_BUTTON)
            self._upload_error = ui.label().classes("upload-error")
