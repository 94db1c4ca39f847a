"""The model by itself: its arithmetic, its odd cases, and its accuracy on real descriptors."""

import io
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import sparse
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.metrics import confusion_matrix, f1_score, precision_recall_fscore_support

from bankmicro.classify import CATEGORIES, NONDURABLE, category_of_mcc
from bankmicro.classify.forest import Forest
from bankmicro.classify.hashing import character_grams, hashes
from bankmicro.classify.kernels import neighbour_scores
from bankmicro.classify.model import Model
from bankmicro.classify.scoring import score
from bankmicro.classify.training import train_model

ODD = ["", "12345", "***", "寿司 さくら", "ПЕКАРНЯ", "🍕", "X" * 5000, "\0"]
TRADES = {"FLORP": "restaurants", "GRUNT": "retail", "SNARK": "travel", "WIBBLE": "health"}


def examples(rows):
    """From descriptor, category, number of rows and day number."""
    frame = pl.DataFrame(rows, ["descriptor", "category", "rows", "day"], orient="row")
    return frame.with_columns(pl.col("day").cast(pl.Date), amount=-20.0)


def shops(count, seed, days=300):
    draw = np.random.default_rng(seed)
    return [
        (f"{''.join(draw.choice(list('BCDFKLMAEIOU'), 7))} {word}", TRADES[word], 2, int(day))
        for word, day in zip(
            draw.choice(list(TRADES), count).tolist(), draw.integers(days, size=count), strict=True
        )
    ]


def predict(model, texts):
    return model.predict(pl.Series(texts), np.full(len(texts), -20.0))


@pytest.fixture(scope="module")
def model():
    return train_model(examples(shops(400, 0)), 0)


def test_the_forest_equals_scikit_learns():
    draw = np.random.default_rng(0)
    features = draw.normal(size=(3000, 6)).astype(np.float32)
    labels = features[:, 0] * features[:, 1] + draw.normal(size=3000) > 0
    peer = RandomForestClassifier(30, min_samples_leaf=3, random_state=0)
    peer.fit(features[:1000], labels[:1000])
    ours = Forest.of(peer.estimators_).chances(features)
    np.testing.assert_allclose(ours, peer.predict_proba(features)[:, 1], atol=1e-5)


def test_character_runs_overlap_as_in_scikit_learn():
    texts = ["ABAB", "", "A", "BABY CAFÉ", "CAFÉ 寿司", "寿司"]
    counter = CountVectorizer(analyzer="char", ngram_range=(2, 5), binary=True, lowercase=False)
    ours, theirs = character_grams(pl.Series(texts)), counter.fit_transform(texts)
    assert ((ours @ ours.T).toarray() == (theirs @ theirs.T).toarray()).all()


def test_the_hash_that_saved_models_rely_on_has_not_changed():
    assert hashes(pl.Series(["", "AB", "BA"])).tolist() == [
        0,
        11872932857170506019,
        18245996110103142829,
    ]


def test_new_merchants_are_labelled_by_their_words(model):
    new = shops(200, 1)
    found = predict(model, [shop[0] for shop in new])
    assert found["category"].to_list() == [shop[1] for shop in new]
    assert found["confidence"].mean() > 0.9


def test_odd_descriptors_get_a_category_and_little_confidence(model):
    found = predict(model, ODD)
    assert set(found["category"]) <= set(TRADES.values())
    assert found["confidence"].is_between(0.01, 0.6).all()


def test_a_label_does_not_depend_on_its_batch(model):
    texts = [shop[0][:9] for shop in shops(30, 2)] + ODD
    assert_frame_equal(
        predict(model, texts), pl.concat(predict(model, [text]) for text in texts), check_exact=True
    )


def test_the_same_data_in_any_order_give_the_same_model(model):
    shuffled = examples(shops(400, 0)[::-1])
    assert train_model(shuffled, 0).to_bytes() == model.to_bytes()
    assert train_model(shuffled, 1).to_bytes() != model.to_bytes()


def test_a_saved_model_is_numbers_only(model):
    saved, texts = model.to_bytes(), ["NEW FLORP", *ODD]
    assert_frame_equal(predict(Model.from_bytes(saved), texts), predict(model, texts))
    arrays = dict(np.load(io.BytesIO(saved)))
    assert {array.dtype.kind for array in arrays.values()} <= set("iuf")
    pickled = io.BytesIO()
    np.savez(pickled, **arrays | {"forest.roots": np.array([{}], dtype=object)})
    with pytest.raises(ValueError, match="allow_pickle"):
        Model.from_bytes(pickled.getvalue())


@pytest.mark.parametrize("categories", [["retail"], ["retail", "travel"], list(CATEGORIES)])
@pytest.mark.parametrize("days", [1, 40])
def test_a_few_merchants_are_remembered_and_others_doubted(categories, days):
    names = [letter * 6 for letter in "ABCDEFGHIJKL"[: len(categories)]]
    rows = [(n, c, 50, day) for n, c in zip(names, categories, strict=True) for day in range(days)]
    small = train_model(examples(rows), 0)
    known, other = predict(small, names), predict(small, ["ZORK MOTEL", *ODD])
    assert known["category"].to_list() == categories
    assert known["confidence"].min() > 0.8
    assert set(other["category"]) <= set(categories)
    assert other["confidence"].max() < 0.6


def test_a_merchant_that_changed_its_code_gets_the_new_one():
    rows = []
    for number, (name, category, _, change) in enumerate(shops(150, 3, days=600)):
        before = "services" if number % 3 == 0 else category
        rows += [(name, before if day < change else category, 1, day) for day in range(0, 720, 20)]
    rows += [("QUIX", "retail" if day < 600 else "travel", 1, day) for day in range(0, 720, 20)]
    assert predict(train_model(examples(rows), 0), ["QUIX"])["category"].item() == "travel"


def test_scores_equal_scikit_learns():
    draw = np.random.default_rng(0)
    actual, predicted = draw.choice(CATEGORIES[:5], 200), draw.choice(CATEGORIES[1:6], 200)
    rows, confidence = draw.integers(1, 9, 200), np.repeat([0.3, 1.0], 100)
    columns = {"actual": actual, "predicted": predicted, "rows": rows, "confidence": confidence}
    ours, names = score(pl.DataFrame(columns)), list(CATEGORIES[:6])
    options = {"sample_weight": rows, "zero_division": np.nan}
    theirs = precision_recall_fscore_support(
        actual, predicted, labels=names, average=None, **options
    )
    np.testing.assert_allclose(ours.categories["precision", "recall"].to_numpy().T, theirs[:2])
    np.testing.assert_allclose(ours.categories["share"], theirs[3] / rows.sum())
    assert ours.macro_f1 == pytest.approx(f1_score(actual, predicted, average="macro", **options))
    matrix = confusion_matrix(actual, predicted, labels=names, sample_weight=rows)
    assert (ours.confusion.drop("actual").to_numpy() == matrix[:5]).all()
    sides = [np.isin(side, list(NONDURABLE)) for side in (actual, predicted)]
    aggregate = precision_recall_fscore_support(*sides, average="binary", **options)[:2]
    assert (ours.nondurable["precision"], ours.nondurable["recall"]) == pytest.approx(aggregate)
    right = np.average((actual == predicted)[100:], weights=rows[100:])
    assert ours.calibration.row(1) == pytest.approx((0.9, rows[100:].sum(), 1.0, right))


def test_accuracy_on_real_cards_through_refresh(project, data):
    """Two of Toronto's training years, against the paper's recipe on the same rows."""
    split, day = date(2013, 1, 1), pl.col("posted_date")
    rows = pl.read_csv(
        data / "cards/toronto_cards.csv.gz",
        schema_overrides={"mcc": pl.String, "posted_date": pl.Date},
    ).filter(day.is_between(split - timedelta(365), split + timedelta(364)))
    project.put("transactions.csv", rows.with_columns(mcc=pl.when(day < split).then("mcc")))
    project.refresh()
    rows = rows.with_columns(
        line=pl.int_range(2, pl.len() + 2),
        actual=pl.col("mcc").map_elements(category_of_mcc, pl.String),
        letters=pl.col("description").str.to_lowercase().str.replace_all("[^a-z]", ""),
    ).join(project.sql("SELECT line, category, confidence FROM spending"), on="line", how="left")
    earlier, later = rows.filter(day < split), rows.filter(day >= split)
    counter = CountVectorizer(binary=True).fit(earlier["description"])
    recipe = RandomForestClassifier(10, random_state=0)
    recipe.fit(with_amounts(counter, earlier), earlier["actual"])
    later = later.with_columns(
        right=pl.col("category").eq_missing(pl.col("actual")),
        recipe=pl.Series(recipe.predict(with_amounts(counter, later)).tolist()) == pl.col("actual"),
    )
    unseen = later.join(earlier, on="letters", how="anti")
    assert later["category"].null_count() < 0.002 * later.height
    assert later["right"].mean() > 0.94
    assert unseen["right"].mean() > unseen["recipe"].mean() + 0.05
    assert later.filter(pl.col("confidence") >= 0.9)["right"].mean() > 0.98
    assert unseen["confidence"].mean() == pytest.approx(unseen["right"].mean(), abs=0.05)


def with_amounts(counter, rows):
    return sparse.hstack([counter.transform(rows["description"]), rows.select("amount").to_numpy()])


def test_the_neighbour_search_equals_a_matrix_product():
    random = np.random.default_rng(0)
    rows, index = (
        sparse.random_array(shape, density=0.2, rng=random, dtype=np.float32).tocsr()
        for shape in ((30, 40), (40, 25))
    )
    category = random.integers(3, size=25).astype(np.uint8)
    nearest, votes = np.zeros((2, 30, 3))
    parts = ((matrix.indptr, matrix.indices, matrix.data) for matrix in (rows, index))
    neighbour_scores(*parts, category, nearest, votes)
    cosines = (rows @ index).toarray()
    by_category = np.where(cosines > 0.05, cosines, 0)[:, :, None] * np.eye(3)[category]
    assert nearest == pytest.approx(by_category.max(axis=1), rel=1e-5)
    assert votes == pytest.approx((by_category**4).sum(axis=1), rel=1e-5)
