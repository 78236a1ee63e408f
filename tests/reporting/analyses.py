"""Eight real analyses, each with the report that its author would ask for.

    python -m tests.reporting.analyses FOLDER [EXTENSION ...]

writes their reports there. With LibreOffice and poppler installed, it also turns each Word report
into pictures of its pages, and counts the pages of its main part.
"""

import runpy
import shutil
import subprocess
import sys
import textwrap
import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdrmodels import (
    FDRModelsWarning,
    fdr_logit,
    fdr_mnlogit,
    fdr_ols,
    fdr_ordinal,
    fdr_phreg,
    read_data,
    spss,
)
from tests.helpers import r_data, survey_data

EXAMPLES = Path(__file__).parents[2] / "examples"
YES_OR_NO = {0: "No", 1: "Yes"}
AMES_NUMBERS = {
    "Gr_Liv_Area": "Living area (sq ft)",
    "Lot_Area": "Lot area (sq ft)",
    "Lot_Frontage": "Lot frontage (ft)",
    "Year_Built": "Year built",
    "Year_Remod_Add": "Year remodelled",
    "Total_Bsmt_SF": "Basement area (sq ft)",
    "Garage_Area": "Garage area (sq ft)",
    "Garage_Cars": "Garage capacity",
    "Fireplaces": "Number of fireplaces",
    "Full_Bath": "Number of bathrooms",
    "Half_Bath": "Number of half bathrooms",
    "Bedroom_AbvGr": "Number of bedrooms",
    "TotRms_AbvGrd": "Number of rooms",
    "Wood_Deck_SF": "Deck area (sq ft)",
    "Open_Porch_SF": "Open porch area (sq ft)",
    "Screen_Porch": "Screen porch area (sq ft)",
    "Mas_Vnr_Area": "Veneer area (sq ft)",
    "Bsmt_Full_Bath": "Number of basement bathrooms",
    "Bsmt_Unf_SF": "Unfinished basement area (sq ft)",
    "Kitchen_AbvGr": "Number of kitchens",
    "Year_Sold": "Year sold",
    "Enclosed_Porch": "Enclosed porch area (sq ft)",
    "Second_Flr_SF": "Second floor area (sq ft)",
}
AMES_FACTORS = {
    "Neighborhood": "Neighbourhood",
    "Overall_Cond": "Overall condition",
    "Bldg_Type": "Building type",
    "Central_Air": "Central air conditioning",
    "MS_Zoning": "Zoning",
    "Foundation": "Foundation",
    "Sale_Condition": "Condition of sale",
    "Functional": "Functionality",
}
AMES = f"np.log(Sale_Price) ~ ({' + '.join(AMES_NUMBERS)})**2 + {' + '.join(AMES_FACTORS)}"


class Analysis(NamedTuple):
    result: object
    data: pd.DataFrame
    options: dict  # of its report


def labelled(data, variables, values=None):
    data.attrs = {"variable_labels": variables, "value_labels": values or {}}
    return data


def nhefs():
    data = r_data("causaldata::nhefs")
    result = runpy.run_path(str(EXAMPLES / "nhefs.py"))["analyse"](data)
    return Analysis(result, data, {"focus": "qsmk"})


def rotterdam():
    old = r_data("survival::rotterdam").sample(
        frac=1, random_state=0, ignore_index=True
    )  # it is sorted by outcome
    old["event"] = np.maximum(old.recur, old.death)
    old["years"] = np.where(old.recur == 1, old.rtime, old.dtime) / 365.25
    sizes = ["20 mm or less", "21 to 50 mm", "Over 50 mm"]
    old["size"] = pd.Categorical(old["size"].map(dict(zip(["<=20", "20-50", ">50"], sizes))), sizes)
    new = r_data("survival::gbsg").rename(columns={"status": "event"})
    new["years"] = new.rfstime / 365.25
    new["size"] = pd.cut(new["size"], [0, 20, 50, np.inf], labels=sizes).astype(str)
    new["grade"] = new.grade.clip(lower=2)  # Rotterdam recorded grades 1 and 2 as one
    variables = {
        "years": "Recurrence-free survival (years)",
        "hormon": "Hormonal therapy",
        "age": "Age (years)",
        "meno": "Postmenopausal status",
        "size": "Tumour size",
        "grade": "Tumour grade",
        "nodes": "Number of positive nodes",
        "pgr": "Progesterone receptor level (fmol/l)",
        "er": "Oestrogen receptor level (fmol/l)",
    }
    values = {"hormon": YES_OR_NO, "meno": YES_OR_NO, "grade": {2: "Grade 1 or 2", 3: "Grade 3"}}
    formula = (
        "Surv(years, event) ~ age + meno + size + grade + nodes + np.log1p(pgr) + np.log1p(er)"
    )
    data = labelled(old, variables, values)
    model = fdr_phreg(formula, data, keep="hormon", curves=["age", "nodes"], ties="efron")
    result = model.fit(test="robust")
    result.evaluate(new, times=[5])
    return Analysis(result, data, {"focus": "hormon", "by": "hormon"})


def ames():
    data = r_data("modeldata::ames")
    values = {
        column: {level: level.replace("_", " ") for level in data[column].unique()}
        for column in AMES_FACTORS
    }
    values["Central_Air"] = {"N": "No", "Y": "Yes"}
    values["Bldg_Type"] |= {"OneFam": "Detached", "TwoFmCon": "Two-family conversion"}
    values["Bldg_Type"] |= {"Twnhs": "Inner townhouse", "TwnhsE": "End townhouse"}
    values["Sale_Condition"] |= {"Abnorml": "Abnormal", "AdjLand": "Adjoining land"}
    values["Sale_Condition"]["Alloca"] = "Allocation"
    functional = {"Typ": "Typical", "Mod": "Moderate", "Sev": "Severe", "Sal": "Salvage only"}
    values["Functional"] = functional | {
        f"{k[:3]}{n}": f"{k} {n}" for k in ("Minor", "Major") for n in (1, 2)
    }
    labels = {"Sale_Price": "Sale price (dollars)", **AMES_NUMBERS, **AMES_FACTORS}
    return Analysis(fdr_ols(AMES, labelled(data, labels, values)).fit(test="robust"), data, {})


def survey():
    variables = {"HI_CHOL": "High cholesterol", "race": "Ethnicity", "RIAGENDR": "Sex"}
    values = {
        "race": {1: "Hispanic", 2: "White", 3: "Black", 4: "Other"},
        "RIAGENDR": {1: "Male", 2: "Female"},
        "band": {1: "Under 20", 2: "20 to 39", 3: "40 to 59", 4: "60 or over"},
    }
    data = labelled(survey_data("nhanes"), variables | {"band": "Age group"}, values)
    design = {"sampling_weights": "WTMEC2YR", "sampling_strata": "SDMVSTRA", "groups": "SDMVPSU"}
    formula = "HI_CHOL ~ C(band) * RIAGENDR + C(race)"
    return Analysis(fdr_logit(formula, data, hierarchy=True, **design).fit(), data, {})


def ordinal():
    variables = {
        "late": "How often were you late for school?",
        "fight": "Did you get into a fight at school?",
        "attachment": "Do you like school?",
        "work": "Do you have a part-time job?",
        "score": "What was your mathematics score?",
        "gender": "What is your gender?",
        "income": "In which band is your family's income?",
        "pared": "Did either of your parents go to college?",
        "catholic": "Is your school Catholic?",
        "smorale": "How high is the morale at your school?",
    }
    values = dict.fromkeys(["fight", "attachment", "work", "pared", "catholic"], YES_OR_NO)
    values["gender"] = {0: "Male", 1: "Female"}
    values["late"] = dict(enumerate(["Never", "Rarely", "Sometimes", "Often", "Very often"], 1))
    data = labelled(r_data("mediation::student"), variables, values)
    formula = f"late ~ {' + '.join(list(variables)[1:])}"
    return Analysis(fdr_ordinal(formula, data, groups="SCH_ID").fit(), data, {})


def multinomial():
    data = r_data("carData::BEPS").rename(columns=lambda name: name.replace(".", "_"))
    variables = {
        "vote": "Party choice",
        "age": "Age (years)",
        "economic_cond_national": "Rating of the national economy",
        "economic_cond_household": "Rating of household finances",
        "Blair": "Rating of Blair",
        "Hague": "Rating of Hague",
        "Kennedy": "Rating of Kennedy",
        "Europe": "Euroscepticism",
        "political_knowledge": "Political knowledge",
        "gender": "Gender",
    }
    formula = f"vote ~ {' + '.join(list(variables)[1:])} + Europe:political_knowledge"
    return Analysis(fdr_mnlogit(formula, labelled(data, variables)).fit(), data, {})


def hierarchical():
    syntax = """
        REGRESSION /STATISTICS COEFF R ANOVA CHANGE /DEPENDENT party
          /METHOD=ENTER age educ income /METHOD=ENTER news town /METHOD=ENTER own.
    """
    data = read_data(EXAMPLES / "election.sav")
    (result,) = spss.run(textwrap.dedent(syntax), data)
    return Analysis(result, data, {})


def nothing():
    variables = {
        "Pulse": "Pulse (bpm)",
        "Age": "Age (years)",
        "Height": "Height (cm)",
        "span": "Span of the writing hand (cm)",
        "hand": "Writing hand",
        "Smoke": "Smoking",
        "Fold": "Upper arm when folded",
    }
    data = r_data("MASS::survey").rename(columns={"Wr.Hnd": "span", "W.Hnd": "hand"})
    values = {
        "Smoke": {"Occas": "Occasional", "Regul": "Regular"},
        "Fold": {"L on R": "Left", "R on L": "Right"},
    }
    formula = "Pulse ~ Age + Sex + Height + span + hand + Smoke + Fold"
    return Analysis(fdr_ols(formula, labelled(data, variables, values)).fit(), data, {})


ANALYSES = {
    make.__name__: make
    for make in (nhefs, rotterdam, ames, survey, ordinal, multinomial, hierarchical, nothing)
}


@cache
def analysis(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FDRModelsWarning)
        return ANALYSES[name]()


def main_pages(pdf):
    command = ["pdftotext", "-layout", pdf, "-"]
    pages = subprocess.run(command, capture_output=True, check=True, text=True).stdout.split("\f")
    return next(k for k, page in enumerate(pages) if page.lstrip().startswith("Appendix"))


def main(folder, *extensions):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for name in ANALYSES:
        result, _, options = analysis(name)
        for extension in extensions or ("docx", "md"):
            result.report(folder / f"{name}.{extension}", **options)
        if (folder / f"{name}.docx").exists() and shutil.which("soffice"):
            convert = ["soffice", "--headless", "--convert-to", "pdf", f"{name}.docx"]
            for command in (convert, ["pdftoppm", "-r", "70", "-png", f"{name}.pdf", name]):
                subprocess.run(command, cwd=folder, check=True, capture_output=True)
            print(f"{name}: the main part has {main_pages(folder / f'{name}.pdf')} pages")


if __name__ == "__main__":
    main(*sys.argv[1:])
