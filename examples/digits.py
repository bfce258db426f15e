"""Cluster and classify images of digits, with a few factors in place of full matrices.

The images are from E. Alpaydin and C. Kaynak (UCI Machine Learning Repository), as scikit-learn
ships them.
"""

import warnings

from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score

from ghfamily import GHClassifier, GHMixture, plot
from ghfamily.exceptions import DataWarning

warnings.simplefilter("ignore", DataWarning)  # some pixels are blank in every image
X, digit = load_digits(return_X_y=True)

model = GHMixture(10, covariance_type="factor", random_state=0).fit(X)
agreement = adjusted_rand_score(digit, model.predict(X))
print(f"{model.n_factors_} factors; adjusted Rand index with the digits: {agreement:.2f}")
plot.factor_scores(model, X)[0].figure.savefig("digits.png")

classifier = GHClassifier(covariance_type="factor", random_state=0).fit(X[::2], digit[::2])
print(f"Accuracy on the other half: {classifier.score(X[1::2], digit[1::2]):.1%}")
