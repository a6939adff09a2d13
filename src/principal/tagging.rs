use std::future::Future;
use std::sync::Arc;

tokio::task_local! {
    static TAGS: Arc<[String]>;
}

/// Names the tags of every row that `future` inserts into a `taggable` model.
///
/// A caller whose tag scopes hold several tags must say which a new row gets, and can name only
/// tags in those scopes. The row and its tags are stored together or not at all.
///
/// ```no_run
/// # use sea_orm::{ConnectionTrait, DbErr};
/// # async fn example(db: rowguard::GuardedConnection) -> Result<(), DbErr> {
/// let insert = db.execute_unprepared("INSERT INTO report (title) VALUES ('Q3')");
/// rowguard::with_tags(["west"], insert).await?;
/// # Ok(()) }
/// ```
pub fn with_tags<F, I>(tags: I, future: F) -> impl Future<Output = F::Output> + use<F, I>
where
    F: Future,
    I: IntoIterator<Item: Into<String>>,
{
    TAGS.scope(tags.into_iter().map(Into::into).collect(), future)
}

pub(crate) fn named_tags() -> Arc<[String]> {
    TAGS.try_with(Arc::clone).unwrap_or_default()
}
