package wire

// Published is what anyone may see of a release in Ring 3. It has no Review, and no counts of what was withheld.
type Published struct {
	Draft
	CatalogURL string `json:"catalog_url,omitempty"`
}

// ReleaseOptions say what the caller can do with releases.
type ReleaseOptions struct {
	CatalogURL  string `json:"catalog_url,omitempty" doc:"The public catalog, if the cloud serves one and knows its address."`
	ReadsTables bool   `json:"reads_tables" doc:"Whether the caller may read the feature tables."`
}

// ReleaseColumns is what a release of one feature table can be made from. It leaves provisional subjects out.
type ReleaseColumns struct {
	Rows    int             `json:"rows"`
	People  int             `json:"people"`
	Columns []ReleaseColumn `json:"columns"`
}

// A ReleaseColumn is one that a release may use.
type ReleaseColumn struct {
	Name   string `json:"name"`
	Type   string `json:"type"`
	People int    `json:"people" doc:"Those who have a value in it."`
}

// A Trial is what a release file would publish, or why it would be refused.
type Trial struct {
	Preview *Preview `json:"preview,omitempty"`
	Reason  *Reason  `json:"reason,omitempty"`
}
