//! The views of a disc that a site's shelf shows: one for each set of options it was published under.

use crate::library::recipe::{Recipe, View};
use crate::site::Record;

/// The `stored` record with the views of `own` too. `None` if that changes nothing, or has no room.
pub(super) fn with_views_of(stored: &Record, own: &Record) -> Option<Record> {
    let own_recipe = Recipe::decode(&own.recipe)?;
    let Some(stored_recipe) = Recipe::decode(&stored.recipe) else { return Some(own.clone()) };
    let mut namings = stored_recipe.namings();
    let known_count = namings.len();
    namings.extend(
        own_recipe.namings().into_iter().filter(|it| !stored_recipe.namings().contains(it)),
    );
    let views = [stored_recipe.view, own_recipe.view];
    if namings.len() == known_count
        || views.contains(&View::Directory)
        || !Recipe::has_room_for(&namings)
    {
        return None;
    }
    // A disc's files are better to browse than one image of it, and only they give its label.
    namings.sort_by_key(|naming| naming.raw);
    let (record, mut recipe) = if views == [View::Raw, View::Parsed] {
        (own, own_recipe)
    } else {
        (stored, stored_recipe)
    };
    recipe.set_namings(namings);
    let content_bytes = stored.content_bytes.max(own.content_bytes);
    Some(Record { recipe: recipe.encode(), content_bytes, ..record.clone() })
}
