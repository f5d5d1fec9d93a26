import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.recordings.labels import Role, canonical, channel_names, make_unique, role_of
from eegtwin.traces.recordings.recording import Recording


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("Fc5.", "FC5"),
        ("FPZ", "Fpz"),
        ("EEG.af3", "AF3"),
        ("EEG T3-REF", "T7"),
        ("C3:M2", "C3"),
        ("O1 (µV)", "O1"),
        ("EEG FPZ-CZ", "Fpz-Cz"),
        ("EEG FCC3H-Ref", "FCC3h"),
        ("afp1", "AFp1"),
        ("EEG SP1-LE", "Sp1"),
        ("CB2", "Cb2"),
        ("EEG.Fp1.A2", "Fp1"),
        ("EEGO1 ref", "O1"),
        ("O1 (ÂµV)", "O1"),
        ("EEG left ear", "EEG left ear"),
    ],
)
def test_canonical(label, name):
    assert canonical(label) == name


def test_spelling_and_roles_agree_with_the_montage_of_mne():
    names = set(mne.channels.make_standard_montage("biosemi64").ch_names)
    assert {canonical(name.upper()) for name in names} == names
    for montage in ("biosemi256", "GSN-HydroCel-129", "brainproducts-RNP-BA-128"):
        names = mne.channels.make_standard_montage(montage).ch_names
        assert {role_of(name) for name in names} == {Role.EEG}


@pytest.mark.parametrize(
    ("role", "labels"),
    [
        (Role.EEG, "ch1,EXG Channel 0,EEG 001,7,EEG,left ear,T12,Ohr links,left temporal"),
        (Role.EEG, "T1,T2,A1,Sp1,Cb1,E1,EEG 1,Channel 1,ch_1,EEG(sec),Fp1 (above eye),ch_s"),
        (Role.COUNTER, "SAMPLEINDEX,package_num"),
        (Role.TIME, "Zeit,Tiempo,x (ms)"),
        (Role.OTHER, "Classification,Stimulus,Heart Rate,x (g),O1 (quality),skin [°C]"),
        (Role.COUNTER, "COUNTER,EEG.Counter,Sample Index"),
        (Role.TIME, "timestamps,Time (ms),time_s,t,TimeStamp,OriginalTimestamp"),
        (Role.OTHER, ",Unnamed: 0,index,class,eyeDetection,Right AUX,Status,Marker0,GYROX,CQ_O1"),
        (Role.OTHER, "CQ.AF3,EEG.RawCq,POW.AF3.Alpha,EOG horizontal,ECG,STI 014,SpO2,Temp rectal"),
        (Role.OTHER, "eeg.rawcq,gyrox,Not Used"),
        (Role.OTHER, "POL SpO2,POL EtCO2,Snore,Chin,Leg L,Airflow,THOR RES,Abdomen,Pleth,Erg1"),
        (Role.OTHER, "MEG 0111,vbat,crc,ax,ay,az,Mz,g_x,lead_off,trial counter"),
        (Role.COUNTER, "frame_counter,pkt_cnt,cnt,PacketNumber,seq_id"),
        (Role.EEG, "Position 1,Loc 2"),
        (Role.EEG, "<b class=x>,<a target=_blank>,=RUN(A1),@DATE(),\x1b]0;state\x07"),
    ],
)
def test_roles(role, labels):
    assert [label for label in labels.split(",") if role_of(label) is not role] == []


def test_labels_that_would_share_a_name_stay_as_typed():
    assert channel_names(["C3-A1", "C3-A2", "cz", "x", "x"]) == ("C3-A1", "C3-A2", "Cz", "x", "x_2")


@given(st.lists(st.text("a_2 ", max_size=6), max_size=20))
def test_unique_names_fit_and_differ(names):
    unique = make_unique(names, 4)
    assert len(set(unique)) == len(names)
    assert all(len(name) <= 4 for name in unique)


def test_pick_matches_by_name_in_the_asked_order():
    recording = Recording("r.csv", ("T7", "O1", "ear"), 1.0, np.arange(3.0)[:, None])
    picked = recording.pick(["EAR", "t3"])
    assert (picked.channels, picked.signal_uv.tolist()) == (("ear", "T7"), [[2], [0]])
    with pytest.raises(InputError, match="no channel 'Cz'; choose from T7, O1, ear"):
        recording.pick(["Cz"])
    with pytest.raises(InputError, match="same channel"):
        recording.pick(["T7", "T3"])
